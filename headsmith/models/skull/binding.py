"""Makes a set of bones follow a head model: its identity, its expressions and its jaw."""

import dataclasses
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from torch import Tensor

from headsmith.geometry.triangles import Points
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import JAW_FEATURES, Anatomy, Skull, follow_jaw, jaw_features
from headsmith.models.skull.collision import bones_inside, envelope_of, region
from headsmith.models.skull.fields import SmoothField, covariance, local_means, thinned
from headsmith.models.skull.template import BoneMesh
from headsmith.models.skull.traits import TRAITS, bone_moves, skin_moves
from headsmith.models.tensors import float_tensor

DEEPEST_MM = 24.0
"""Skin that is further from a bone says nothing about it."""
HIDDEN_COMPONENTS, HIDDEN_REACH_MM = 60, 45.0
HIDDEN_SHARE, LARGEST_HIDDEN_MM = 0.16, 3.0
"""Under a known face, a bone's place varies by this share of the tissue over it, up to a limit."""
ASYMMETRY = 0.1
"""The share of that variance in which left and right differ."""
THINNEST_AT_REST_MM = 2.0
OVER_THE_ANGLE_MM = (25.0, 55.0)
"""In front of the condyles: between these, the jaw's angle gives way to the mouth."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """Bone vertices, each tied to the skin or tooth that is nearest to it."""

    bones: Int[np.ndarray, " anchor"]
    ties: sparse.csr_array
    """From the model's vertices to the anchors' places on them."""
    field: SmoothField
    depths_mm: Float[np.ndarray, " bone"]
    """From every bone vertex to the skin."""

    @classmethod
    def of(cls, model: HeadModel, skin: Points, bones: BoneMesh) -> Self:
        """The thinner the tissue, the more closely the bone follows the skin."""
        envelope, vertices = envelope_of(model), bones.vertices
        hits = envelope.around(skin).index.closest(vertices)
        corners, starts = (
            envelope.triangles[hits.triangle].ravel(),
            3 * np.arange(len(vertices) + 1),
        )
        shape = len(vertices), envelope.binding.shape[0]
        ties = sparse.csr_array((hits.weights.ravel(), corners, starts), shape) @ envelope.binding
        depths = np.where(envelope.is_end[hits.triangle], np.inf, hits.distances)
        loose = ties @ region(model, "ears", "eyelids", "lips")
        doubts = 0.05 + (depths / 12) ** 2 + 0.5 * loose
        order = np.argsort(doubts, kind="stable")
        order = order[depths[order] < DEEPEST_MM]
        chosen = order[thinned(vertices[order], 4 + 0.6 * depths[order])]
        ties, doubts = ties[chosen], doubts[chosen]

        teeth = np.flatnonzero(region(model, "upper_teeth", "lower_teeth") > 0.5)
        ridges = np.flatnonzero(bones.regions.get("teeth", np.zeros(1)) > 0.9)
        if len(teeth) and len(ridges):
            ridges = ridges[thinned(vertices[ridges], 7.0)]
            means = local_means(vertices[ridges], skin[teeth], 3.0)
            ties = sparse.vstack([ties, means @ sparse.eye_array(len(skin), format="csr")[teeth]])
            chosen, doubts = np.r_[chosen, ridges], np.r_[doubts, np.full(len(ridges), 0.3)]
        return cls(chosen, ties.tocsr(), SmoothField(vertices[chosen], doubts), hits.distances)

    def carried(
        self, bones: Points, offsets: Float[np.ndarray, "shape vertex 3"]
    ) -> Float[np.ndarray, "shape bone 3"]:
        """What these offsets of the model's vertices do to the bones."""
        return self.field.at(bones, np.stack([self.ties @ own for own in offsets]))


def bind_skull(
    model: HeadModel,
    bones: BoneMesh,
    skin: Points,
    origin: Literal["default", "ct", "learned", "imported"] = "ct",
    trait_skin_basis: Float[np.ndarray, "trait vertex 3"] | None = None,
) -> Skull:
    """A skull for the model, from bones that lie inside `skin`, which has the model's topology.

    The traits are simulated, unless their effect on the skin is given.
    """
    model = model.to("cpu")
    template = model.template.double().numpy()
    anchors = Anchors.of(model, skin, bones)
    shapes = np.concatenate([(template - skin)[None], model.identity_basis.numpy()])
    carried = anchors.carried(bones.vertices, shapes)
    head = Anatomy(model.template, torch.from_numpy(bones.vertices + carried[0]))
    vertices = bones_inside(model, head, THINNEST_AT_REST_MM).bones.numpy()
    bones = dataclasses.replace(bones, vertices=vertices)

    pivot = bones.middle("condyle")
    weights, expression_jaw = jaw_rig(model, vertices, bones.is_mandible, pivot)
    moves = bone_moves(bones)
    if trait_skin_basis is None:
        trait_skin_basis = skin_moves(model, bones, moves, weights.numpy())
    return Skull(
        origin=origin,
        template=float_tensor(vertices),
        triangles=torch.from_numpy(bones.triangles).long(),
        regions={name: float_tensor(values) for name, values in bones.regions.items()},
        landmarks=dict(bones.landmarks),
        identity_basis=float_tensor(carried[1:]),
        hidden_basis=float_tensor(_hidden_basis(bones, anchors.depths_mm)),
        trait_names=tuple(TRAITS),
        trait_basis=float_tensor(moves),
        trait_skin_basis=float_tensor(trait_skin_basis),
        jaw_weights=weights,
        jaw_correctives=_correctives(model, weights, float_tensor(pivot), expression_jaw),
        expression_jaw=expression_jaw,
    )


def jaw_rig(
    model: HeadModel,
    bones: Points | Tensor,
    is_mandible: Bool[np.ndarray, " bone"] | Tensor,
    pivot: Float[np.ndarray, " 3"] | Tensor,
) -> tuple[Float[Tensor, " vertex"], Float[Tensor, "expression 6"]]:
    """A `Skull`'s `jaw_weights` and `expression_jaw`, from the jaw's joint and the lower teeth."""
    skin, bones, lower = model.template.double().numpy(), np.asarray(bones), np.asarray(is_mandible)
    pivot = np.asarray(pivot, float)
    near, far = (KDTree(bones[part]).query(skin)[0] for part in (lower, ~lower))
    weights = far**4 / (near**4 + far**4 + 1e-9)
    if "jaw" in model.joint_names:
        # A rig that was painted without a mandible leaves the skin over its angle behind.
        own = model.skinning_weights[:, model.joint_names.index("jaw")].double().numpy()
        behind = np.interp(skin[:, 2] - pivot[2], OVER_THE_ANGLE_MM, [1, 0])
        weights *= (
            behind * np.exp(-(((near.clip(10) - 10) / 18) ** 2)) * (1 - region(model, "ears"))
        )
        weights = own + (1 - own) * weights
    rigid = np.flatnonzero(region(model, "lower_teeth") > 0.5)
    poses = np.zeros((len(model.expression_names), 6))
    if len(rigid):
        # The skin of the chin lies close on the bone, and counts as much as the teeth.
        chin = np.flatnonzero((region(model, "chin") > 0.5) & (near < DEEPEST_MM / 2))
        teeth, rigid = len(rigid), np.r_[rigid, np.resize(chin, len(rigid) * bool(len(chin)))]
        arms = skin[rigid] - pivot
        for pose, offsets in zip(poses, model.expression_basis[:, rigid].numpy(), strict=True):
            if np.linalg.norm(offsets[:teeth], axis=1).mean() > 0.5:
                ends = arms + offsets
                turn = Rotation.align_vectors(ends - ends.mean(0), arms - arms.mean(0))[0]
                pose[:] = *turn.as_rotvec(), *(ends.mean(0) - turn.apply(arms.mean(0)))
    return float_tensor(weights), float_tensor(poses)


def _correctives(model: HeadModel, weights: Tensor, pivot: Tensor, poses: Tensor) -> Tensor:
    """The least that makes the jaw, posed as in the expression `jawOpen`, give that shape."""
    correctives = torch.zeros(JAW_FEATURES, *model.template.shape)
    if "jawOpen" not in model.expression_names:
        return correctives
    index = model.expression_names.index("jawOpen")
    pose, wanted = poses[index], model.template + model.expression_basis[index]
    # They are added before skinning, so they are found by undoing it.
    rest = wanted.clone()
    for _ in range(30):
        rest += wanted - follow_jaw(rest, weights, pivot, pose)
    turn = jaw_features(pose)[:9]
    if turn.norm() > 0.05:
        correctives[:9] = (turn / turn.square().sum())[:, None, None] * (rest - model.template)
    return correctives


def _hidden_basis(bones: BoneMesh, depths_mm: np.ndarray) -> Float[np.ndarray, "hidden bone 3"]:
    """The leading components of a smooth, nearly symmetric field that is weak under thin tissue."""
    vertices, scales = bones.vertices, ((HIDDEN_REACH_MM, 1.0),)
    sites = vertices[thinned(vertices, 14.0)]
    around = KDTree(vertices).query(vertices, 24)[1]
    sizes = (HIDDEN_SHARE * depths_mm[around].min(1)).clip(max=LARGEST_HIDDEN_MM)[around].mean(1)
    site_sizes = sizes[KDTree(vertices).query(sites)[1]]
    mirrored = sites * [-1, 1, 1]
    modes, strengths = [], []
    for axes, sign in [((0,), -1), ((1, 2), 1)]:

        def shared(points: Points, own_sizes: np.ndarray, sign: int = sign) -> np.ndarray:
            direct, across = (covariance(points, own, scales) for own in (sites, mirrored))
            kernel = (1 + ASYMMETRY) * direct + sign * (1 - ASYMMETRY) * across
            return own_sizes[:, None] * kernel / 2 * site_sizes

        values, vectors = np.linalg.eigh(shared(sites, site_sizes))
        values, vectors = values[-HIDDEN_COMPONENTS:], vectors[:, -HIDDEN_COMPONENTS:]
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(0), np.arange(len(values))])
        shapes = (shared(vertices, sizes) @ vectors / np.sqrt(values)).T
        modes += [shapes[..., None] * np.eye(3)[axis] for axis in axes]
        strengths += [values] * len(axes)
    order = np.argsort(-np.concatenate(strengths), kind="stable")[:HIDDEN_COMPONENTS]
    return np.concatenate(modes)[order]
