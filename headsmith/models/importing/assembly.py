"""Another project's model as a whole `HeadModel`."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse

from headsmith.errors import InputError
from headsmith.formats.head_models.contents import ForeignModel, Rig
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.surface import SurfacePoints
from headsmith.geometry.topology import within
from headsmith.geometry.triangles import Points, area_vectors, faces_outwards
from headsmith.models.head.model import MATERIALS, HeadModel
from headsmith.models.importing import rigging, uvs
from headsmith.models.importing.matching import Match, registered
from headsmith.models.importing.mouth import mouth_pieces
from headsmith.models.importing.outside import EYES, eye_pieces, skin_piece, with_fitting_lids
from headsmith.models.importing.parts import Parts
from headsmith.models.importing.pieces import Piece, region_of
from headsmith.models.importing.skull import imported_skull
from headsmith.models.tensors import float_tensor
from headsmith.schemas.importing import BUILTIN, FILE, ImportRecord

USUAL_HEIGHT_MM = 300.0
"""Of a head with its neck. The unit is the power of ten that comes nearest to giving it."""
_STILL_MM = 0.1


def import_head(source: ForeignModel, builtin: HeadModel) -> tuple[HeadModel, ImportRecord]:
    """The model keeps its axes and coefficients, and is shifted onto the built-in head's face."""
    height = float(np.ptp(source.vertices[source.triangles, 1]))
    if not height > 0:
        raise InputError("its template is flat")
    scale = 10.0 ** round(np.log10(USUAL_HEIGHT_MM / height))
    sound = area_vectors(source.vertices, source.triangles).any(1)
    used = source.vertices[source.triangles]
    centred = -scale * (used.max((0, 1)) + used.min((0, 1))) / 2
    source = _moved(source, scale, centred)
    parts = Parts.of(source.vertices, source.triangles[sound])
    found = registered(builtin, source.vertices, source.triangles, parts, source.landmarks)
    laid = found.in_scan_frame(found.model_vertices.astype(float))
    face = builtin.regions["face"].numpy() > 0.5
    shift = (builtin.template.numpy() - laid)[face].mean(0)
    # A symmetric template stays so.
    shift[0] *= abs(shift[0]) > 1
    source, laid = _moved(source, 1, shift), laid + shift
    joints = found.summary.size * builtin.joints(torch.tensor(found.summary.identity)).numpy()

    triangles = within(parts.skin, source.triangles)
    groups = {name: mask[parts.skin] for name, mask in source.groups.items()}
    match = Match.of(builtin, laid, source.vertices[parts.skin], triangles, groups)
    skin_uvs, uv_origin = _skin_uvs(source, parts, match)
    skin = skin_piece(match, parts.skin, skin_uvs)
    opening = skin.expressions[builtin.expression_names.index("jawOpen")]
    if "jawOpen" in source.arkit_shapes:
        opening = source.arkit_shapes["jawOpen"][parts.skin]
    points = {
        name: match.landmarks(name, opening) for name in builtin.landmarks if name != "pupils"
    }
    has_landmarks = source.landmarks is not None and parts.skin[source.landmarks].all()
    if has_landmarks:
        numbers = (np.cumsum(parts.skin) - 1)[source.landmarks, None]
        points["ibug68"] = numbers.repeat(3, axis=1), np.tile([1.0, 0, 0], (len(numbers), 1))
    eyes = eye_pieces(source, parts, match, skin)
    skin = with_fitting_lids(skin, eyes, match, points["mediapipe"])
    eyes.sort(key=lambda eye: eye.sources[0])
    pieces = [skin, *eyes, *mouth_pieces(source, parts, match, skin)]

    model = _joined(source, pieces, builtin, found.in_scan_frame(joints) + shift, points)
    rig = source.rig
    if rig and not rigging.fits(rig, model.joint_names, model.joint_template.numpy()):
        rig = None
    model = _with_albedo(_with_rig(model, rig, pieces) if rig else model, skin_uvs, match)
    numbers = np.concatenate([piece.sources for piece in pieces])
    origins = {}
    if source.skull:
        skull = imported_skull(model, source.skull, partial(_bound, pieces), numbers >= 0)
        model = dataclasses.replace(model, skull=skull)
        origins = {
            f"the skull with {len(skull.trait_names)} traits": FILE,
            "skull landmarks": BUILTIN,
        }
    return model, ImportRecord(
        format=source.format,
        mm_per_unit=scale,
        shift_mm=(centred + shift).tolist(),
        registration_mm=found.summary.distance_mm,
        origins={
            "skin": FILE,
            "eyeballs": FILE if parts.eyeballs else BUILTIN,
            "teeth and tongue": FILE if pieces[3].sources[0] >= 0 else BUILTIN,
            "UVs": uv_origin,
            "68 landmarks": FILE if has_landmarks else BUILTIN,
        }
        | dict.fromkeys(["dense landmarks", "regions", "albedo basis"], BUILTIN)
        | origins,
        own_shapes=sorted(source.arkit_shapes),
        own_joints=list(rig.names) if rig else [],
        left_out=len(source.vertices) - int((numbers >= 0).sum()),
        vertex_numbers=numbers.tolist(),
    )


def _moved(source: ForeignModel, scale: float, shift: np.ndarray) -> ForeignModel:
    """Scaled, shifted, and wound outwards."""

    def scaled(values: np.ndarray | None) -> Any:
        return values if values is None or scale == 1 else scale * values

    rig = source.rig and dataclasses.replace(
        source.rig,
        joints=scale * source.rig.joints + shift,
        joint_basis=scaled(source.rig.joint_basis),
        correctives=scaled(source.rig.correctives),
    )
    skull = source.skull and dataclasses.replace(
        source.skull,
        vertices=scale * source.skull.vertices + shift,
        pivot=scale * source.skull.pivot + shift,
        identity_basis=scaled(source.skull.identity_basis),
        trait_basis=scaled(source.skull.trait_basis),
        trait_skin_basis=scaled(source.skull.trait_skin_basis),
        jaw_correctives=scaled(source.skull.jaw_correctives),
    )
    vertices, triangles, corner_uvs = (
        scale * source.vertices + shift,
        source.triangles,
        source.corner_uvs,
    )
    if not faces_outwards(vertices, triangles):
        triangles = triangles[:, ::-1]
        corner_uvs = None if corner_uvs is None else corner_uvs[:, ::-1]
    return dataclasses.replace(
        source,
        vertices=vertices,
        triangles=triangles,
        corner_uvs=corner_uvs,
        identity_basis=scaled(source.identity_basis),
        arkit_shapes={name: scaled(shape) for name, shape in source.arkit_shapes.items()},
        expression_components=scaled(source.expression_components),
        rig=rig,
        skull=skull,
    )


def _skin_uvs(source: ForeignModel, parts: Parts, match: Match) -> tuple[np.ndarray, str]:
    if source.corner_uvs is None:
        return uvs.carried_uvs(match), BUILTIN
    own = source.corner_uvs[parts.skin[source.triangles].all(1)].astype(float)
    if flaw := uvs.flaw_in(own, match):
        return uvs.carried_uvs(match), f"{BUILTIN}, as the file's {flaw}"
    return uvs.unmirrored(own), FILE


def _bound(pieces: list[Piece], offsets: np.ndarray) -> torch.Tensor:
    """Offsets of the file's vertices, as those of the pieces'."""
    binding = sparse.vstack([piece.binding for piece in pieces], format="csr").astype(np.float32)
    return float_tensor(np.stack([binding @ shape for shape in offsets]))


def _joined(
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
    identity = _bound(pieces, source.identity_basis)
    expressions = float_tensor(np.concatenate([piece.expressions for piece in pieces], axis=1))
    is_own = torch.from_numpy(np.concatenate([piece.sources for piece in pieces]) >= 0)
    in_eyes = torch.from_numpy(np.any(balls, axis=0))
    for name, shape in source.arkit_shapes.items():
        own = _bound(pieces, shape[None])[0]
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
        expression_pca_basis=None if components is None else _bound(pieces, components),
    )


def _with_rig(model: HeadModel, rig: Rig, pieces: list[Piece]) -> HeadModel:
    places = [model.joint_names.index(name) for name in rig.names]
    joints, basis = model.joint_template.clone(), model.joint_basis.clone()
    joints[places], basis[:, places] = float_tensor(rig.joints), float_tensor(rig.joint_basis)
    numbers = np.concatenate([piece.sources for piece in pieces])
    own = rig.weights[numbers] * (numbers >= 0)[:, None]
    weights = rigging.shared_out(model, rig.names, own, model.skinning_weights.double().numpy())
    correctives = None
    if rig.correctives is not None:
        correctives = torch.zeros(len(joints), 9, *model.template.shape)
        correctives[places] = torch.stack([_bound(pieces, bends) for bends in rig.correctives])
        correctives = correctives[1:].flatten(0, 1)
    return dataclasses.replace(
        model,
        joint_template=joints,
        joint_basis=basis,
        skinning_weights=float_tensor(weights),
        pose_correctives=correctives,
    )


def _with_albedo(model: HeadModel, skin_uvs: np.ndarray, match: Match) -> HeadModel:
    mean, basis = match.builtin.albedo_mean, match.builtin.albedo_basis
    if mean is None or basis is None:
        return model
    mean, basis = (uvs.carried_maps(maps, skin_uvs, match) for maps in (mean[None], basis))
    return dataclasses.replace(model, albedo_mean=mean[0], albedo_basis=basis)
