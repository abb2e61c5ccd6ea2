"""Turning, shifting and scaling one surface onto another."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, dot
from headsmith.models.ct.target import Cloud

_REACH_MM = 100.0
_DAMPING = 0.005
_USUAL_SIZES = (0.6, 1.5)
_FINALISTS = 4


def aligned(
    source: Cloud,
    target: Cloud,
    frame: Similarity,
    tolerances_mm: Iterable[float],
    scales: bool = True,
    counts: Callable[[Points], np.ndarray] | None = None,
) -> tuple[Similarity, float]:
    """Robust point-to-plane ICP from `frame`, and the share of the source that found a match.

    `counts` says which of the moved points can have one.
    """
    share = 0.0
    for tolerance in tolerances_mm:
        moved = frame(source.points)
        areas = source.areas_mm2 * (1 if counts is None else counts(moved))
        found, sure = target.nearest(moved, source.normals @ frame.rotation.T, tolerance)
        if not (weights := areas * sure).any():
            return frame, 0.0
        normals, share = target.normals[found], float(weights.sum() / areas.sum())
        gaps = dot(target.points[found] - moved, normals)
        frame = frame.then(_step(moved, normals, gaps, weights / weights.sum(), scales))
    return frame, share


def aligned_from_anywhere(source: Cloud, target: Cloud) -> Similarity:
    """For two versions of one thing. Every way to match their principal axes is tried."""
    (start, own, size), (end, axes, wanted) = _moments(source), _moments(target)
    scale = 1.0 if _USUAL_SIZES[0] < wanted / size < _USUAL_SIZES[1] else wanted / size
    few, coarse = source.thinned(250), target.thinned(3000)
    tried = []
    turns = Rotation.create_group("O").as_matrix()
    for turn in itertools.chain([np.eye(3)], axes @ turns @ own.T):
        frame = Similarity(scale, turn, end - scale * turn @ start)
        tried.append(aligned(few, coarse, frame, np.geomspace(20, 6, 10), scales=False))
    tried.sort(key=lambda each: -each[1])
    more = source.thinned(1500)
    finals = [aligned(more, target, f, np.geomspace(10, 3, 15)) for f, _ in tried[:_FINALISTS]]
    return max(finals, key=lambda each: each[1])[0]


def _moments(cloud: Cloud) -> tuple[Float[np.ndarray, " 3"], Float[np.ndarray, "3 3"], float]:
    """The centre, the principal axes as a rotation's columns, and the radius."""
    variances, axes = np.linalg.eigh(np.cov(cloud.points.T, aweights=cloud.areas_mm2))
    centre = np.average(cloud.points, axis=0, weights=cloud.areas_mm2)
    return centre, axes * np.linalg.det(axes), float(np.sqrt(variances.sum()))


def _step(
    points: Points, normals: Points, gaps: np.ndarray, weights: np.ndarray, scales: bool
) -> Similarity:
    centre = weights @ points
    arms = (points - centre) / _REACH_MM
    rows = np.c_[np.cross(arms, normals), normals, scales * dot(arms, normals)]
    system = rows.T * weights @ rows + _DAMPING * np.eye(7)
    step = np.linalg.solve(system, rows.T @ (weights * gaps))
    scale, turn = 1 + step[6] / _REACH_MM, Rotation.from_rotvec(step[:3] / _REACH_MM).as_matrix()
    return Similarity.about(centre, scale, turn, step[3:6])
