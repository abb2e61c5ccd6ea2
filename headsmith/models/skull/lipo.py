"""Fuller and leaner faces over one skull (Qiu et al. 2022, 6.4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from scipy.spatial import KDTree

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.triangles import Points, dot, unit, vertex_area_vectors
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.collision import as_arrays, envelope_of, region, skin_outside
from headsmith.models.skull.default import skull_of

FAT_DEPTHS_MM = (4.0, 18.0)
"""Tissue as thin as the first holds no fat to speak of, and as thick as the second the most."""
LEANEST_SHARE = 0.6
"""Of the tissue over the bone, no more than this can be lost."""
REACH_MM = 7.0
NOISE_MM = 2.5
"""Faces that span less than this may differ only by the errors of their fits."""


@dataclass(frozen=True, eq=False)
class Lipo:
    """How one face gains weight."""

    weights: Float[np.ndarray, " vertex"]
    """The lipo map, from 0 to 1."""
    offsets: Float[np.ndarray, "vertex 3"]
    """For 1 mm more where the face gains most."""
    seen_mm: tuple[float, ...] = ()
    """For a personal map: how much fuller each of the other faces is."""


def usual_lipo(model: HeadModel, head: Anatomy) -> Lipo:
    """A guess: fat lies where the tissue is thick, and not on lids, lips, nose, ears or scalp."""
    skin, bones = as_arrays(head)
    thickness = np.interp(KDTree(bones).query(skin)[0], FAT_DEPTHS_MM, [0, 1])
    chin = bones[:, 1].min()
    where = np.maximum(region(model, "face"), 0.7 * region(model, "neck"))
    where = np.maximum(where, 0.15) * np.interp(skin[:, 1], [chin - 55, chin - 15], [0, 1])
    normals = unit(vertex_area_vectors(skin, _outer_triangles(model)))
    smooth = _smoothed(model, skin, np.c_[thickness * where, normals])
    weights = smooth[:, 0] * _freedom(model, skin)
    weights /= weights.max()
    return Lipo(weights, weights[:, None] * unit(smooth[:, 1:]))


def personal_lipo(model: HeadModel, head: Anatomy, others: Sequence[Points]) -> Lipo:
    """From the same person's neutral faces at other weights. Raises `ValueError` if none differs.

    The offsets that best match the map times the observed ones are the latter's first component.
    """
    skin = as_arrays(head)[0]
    usual, free = usual_lipo(model, head), _freedom(model, skin)
    # One photo does not tell a head's size, so the faces are matched where there is no fat.
    firm = region(model, "face") * (1 - usual.weights) ** 4 + 1e-9
    seen = np.stack([Similarity.between(own, skin, firm)(own) - skin for own in others])
    # Fat grows outwards. A photo shows little of the neck, whose changes are mostly the prior's.
    outwards = unit(usual.offsets)
    trust = free * np.interp(usual.weights, [0, 0.25], [0, 1]) * (1 - 0.8 * region(model, "neck"))
    seen = (dot(seen, outwards) * trust)[..., None] * outwards
    weights = np.linalg.norm(seen, axis=2).mean(0)
    if weights.max() < 0.01:
        raise ValueError("the faces are all the same")
    weights /= weights.max()
    amounts, sizes, shapes = np.linalg.svd(
        (weights[:, None] * seen).reshape(len(seen), -1), full_matrices=False
    )
    shape = shapes[0].reshape(-1, 3)
    peak = np.linalg.norm(shape, axis=1).max() * np.copysign(1, dot(shape, usual.offsets).sum())
    return Lipo(weights, shape / peak, tuple((amounts[:, 0] * sizes[0] * peak).tolist()))


def with_lipo(model: HeadModel, head: Anatomy, lipo: Lipo, amount_mm: float) -> Anatomy:
    """The bones stay. A loss slows down as the tissue gets thin."""
    skin, bones = as_arrays(head)
    offsets = amount_mm * lipo.offsets
    index = MeshIndex(bones, skull_of(model).triangles.numpy())
    hits = index.closest(skin)
    loss = dot(offsets, unit(hits.points - skin)).clip(1e-9)
    room = LEANEST_SHARE * hits.distances + 1e-9
    offsets *= (room * np.tanh(loss / room) / loss)[:, None]
    moved = Anatomy(torch.from_numpy(skin + offsets).float(), head.bones)
    return skin_outside(model, moved)


def _freedom(model: HeadModel, skin: Points) -> Float[np.ndarray, " vertex"]:
    """0 on what does not change with weight, and 1 on the outer skin well away from that."""
    is_fixed = region(model, "eyelids", "lips", "ears") > 0.5
    is_fixed |= region(model, "nose") > 0.9
    is_inner = ~np.isin(np.arange(len(skin)), envelope_of(model).outer)
    gaps = KDTree(skin[is_fixed]).query(skin)[0] if is_fixed.any() else np.inf
    return ~is_inner * (1 - np.exp(-((gaps / (2 * REACH_MM)) ** 2)))


def _smoothed(model: HeadModel, skin: Points, values: np.ndarray) -> np.ndarray:
    outer, compact = np.unique(_outer_triangles(model), return_inverse=True)
    smoother, result = SurfaceSmoother.of(skin[outer], compact.reshape(-1, 3)), 0 * values
    result[outer] = smoother.smooth(values[outer], np.ones(len(outer)), REACH_MM)
    return result


def _outer_triangles(model: HeadModel) -> np.ndarray:
    triangles = envelope_of(model).triangles
    return triangles[(triangles < len(model.template)).all(1)]
