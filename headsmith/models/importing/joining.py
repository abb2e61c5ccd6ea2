"""An imported head's pieces as one `HeadModel`, with its rig and its albedo."""

import dataclasses

import numpy as np
import torch
from scipy import sparse

from headsmith.formats.head_models.contents import ForeignModel, Rig
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.surface import SurfacePoints
from headsmith.geometry.triangles import Points
from headsmith.models.head.model import MATERIALS, HeadModel
from headsmith.models.importing import rigging, uvs
from headsmith.models.importing.matching import Match
from headsmith.models.importing.outside import EYES
from headsmith.models.importing.pieces import Piece, region_of
from headsmith.models.tensors import float_tensor

_STILL_MM = 0.1


def on_pieces(pieces: list[Piece], offsets: np.ndarray) -> torch.Tensor:
    """Offsets of the file's vertices, as those of the pieces'."""
    binding = sparse.vstack([piece.binding for piece in pieces], format="csr").astype(np.float32)
    return float_tensor(np.stack([binding @ shape for shape in offsets]))


def joined(
    source: ForeignModel,
    pieces: list[Piece],
    builtin: HeadModel,
    joints: Points,
    points: dict[str, tuple[np.ndarray, np.ndarray]],
) -> HeadModel:
    starts = np.cumsum([0, *(len(piece.vertices) for piece in pieces)])
    vertices = np.vstack([piece.vertices for piece in pieces])
    triangles = np.vstack(
        [own.triangles + start for own, start in zip(pieces, starts, strict=False)]
    )
    regions = {name: region_of(pieces, name) for name in builtin.regions}
    balls = [regions[name] > 0.5 for name in EYES]
    centres = np.array([(vertices[ball].max(0) + vertices[ball].min(0)) / 2 for ball in balls])
    of_eyes = triangles[np.any(balls, axis=0)[triangles[:, 0]]]
    fronts = np.c_[centres[:, :2], [vertices[ball, 2].max() for ball in balls]]
    pupils = MeshIndex(vertices, of_eyes).closest(fronts)
    points = points | {"pupils": (of_eyes[pupils.triangle], pupils.weights)}

    follows = rigging.following(joints, vertices)
    for name, ball, centre in zip(EYES, balls, centres, strict=True):
        index = builtin.joint_names.index(name)
        joints[index], follows[index] = centre, ball / ball.sum()
    identity = on_pieces(pieces, source.identity_basis)
    expressions = float_tensor(np.concatenate([piece.expressions for piece in pieces], axis=1))
    is_own = torch.from_numpy(np.concatenate([piece.sources for piece in pieces]) >= 0)
    in_eyes = torch.from_numpy(np.any(balls, axis=0))
    for name, shape in source.arkit_shapes.items():
        own = on_pieces(pieces, shape[None])[0]
        # ICT-FaceKit's `eyeLook` shapes move the lids alone.
        turned = in_eyes & (
            name.startswith("eyeLook") and bool(own[in_eyes].abs().max() < _STILL_MM)
        )
        expressions[builtin.expression_names.index(name), is_own & ~turned] = own[is_own & ~turned]
    components = source.expression_components
    return HeadModel(
        name=source.format,
        template=float_tensor(vertices),
        triangles=torch.from_numpy(triangles),
        corner_uvs=float_tensor(np.concatenate([piece.corner_uvs for piece in pieces])),
        triangle_materials=torch.cat(
            [torch.full((len(own.triangles),), MATERIALS.index(own.material)) for own in pieces]
        ),
        identity_basis=identity,
        expression_names=builtin.expression_names,
        expression_basis=expressions,
        joint_names=builtin.joint_names,
        joint_parents=builtin.joint_parents,
        joint_template=float_tensor(joints),
        joint_basis=float_tensor(follows) @ identity,
        skinning_weights=float_tensor(np.vstack([piece.weights for piece in pieces])),
        regions={name: float_tensor(values) for name, values in regions.items()},
        landmarks={
            name: SurfacePoints(torch.from_numpy(corners), float_tensor(weights))
            for name, (corners, weights) in points.items()
        },
        expression_pca_mean=None if components is None else float_tensor(0 * vertices),
        expression_pca_basis=None if components is None else on_pieces(pieces, components),
    )


def with_rig(model: HeadModel, rig: Rig, pieces: list[Piece]) -> HeadModel:
    places = [model.joint_names.index(name) for name in rig.names]
    joints, basis = model.joint_template.clone(), model.joint_basis.clone()
    joints[places], basis[:, places] = float_tensor(rig.joints), float_tensor(rig.joint_basis)
    numbers = np.concatenate([piece.sources for piece in pieces])
    own = rig.weights[numbers] * (numbers >= 0)[:, None]
    weights = rigging.shared_out(model, rig.names, own, model.skinning_weights.double().numpy())
    correctives = None
    if rig.correctives is not None:
        correctives = torch.zeros(len(joints), 9, *model.template.shape)
        correctives[places] = torch.stack([on_pieces(pieces, bends) for bends in rig.correctives])
        correctives = correctives[1:].flatten(0, 1)
    return dataclasses.replace(
        model,
        joint_template=joints,
        joint_basis=basis,
        skinning_weights=float_tensor(weights),
        pose_correctives=correctives,
    )


def with_albedo(model: HeadModel, skin_uvs: np.ndarray, match: Match) -> HeadModel:
    mean, basis = match.builtin.albedo_mean, match.builtin.albedo_basis
    if mean is None or basis is None:
        return model
    mean, basis = (uvs.carried_maps(maps, skin_uvs, match) for maps in (mean[None], basis))
    return dataclasses.replace(model, albedo_mean=mean[0], albedo_basis=basis)
