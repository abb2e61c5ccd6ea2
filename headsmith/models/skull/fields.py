"""Smooth fields in space, from values at scattered sites."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from headsmith.geometry.triangles import Points

Scales = Sequence[tuple[float, float]]
"""Reaches in millimetres, each with how far the field varies over it."""

HEAD_SCALES: Scales = ((400.0, 20.0), (60.0, 2.0), (20.0, 0.5))
"""The first carries shifts, turns and changes of size."""
_BLOCK = 2**13  # entries at a time, whose arrays stay in the cache


class SmoothField:
    """Gaussian process regression. Far from its sites, the field fades to zero."""

    def __init__(
        self, sites: Points, doubts: Float[np.ndarray, " point"], scales: Scales = HEAD_SCALES
    ) -> None:
        """`doubts` are the standard deviations of the values that will be given."""
        self._sites, self._scales = sites, scales
        self._factor = linalg.cho_factor(covariance(sites, sites, scales) + np.diag(doubts**2))

    def at(
        self, points: Points, values: Float[np.ndarray, "*batch site k"]
    ) -> Float[np.ndarray, "*batch point k"]:
        columns = np.moveaxis(values, -2, 0)
        amounts = linalg.cho_solve(self._factor, columns.reshape(len(columns), -1))
        found = covariance(points, self._sites, self._scales) @ amounts
        return np.moveaxis(found.reshape(len(points), *columns.shape[1:]), 0, -2)


def covariance(first: Points, second: Points, scales: Scales) -> Float[np.ndarray, "first second"]:
    """A sum of Matérn 3/2 kernels."""
    total, rows = np.zeros((len(first), len(second))), 1 + _BLOCK // max(1, len(second))
    for start in range(0, len(first), rows):
        distances = np.sqrt(3) * cdist(first[start : start + rows], second)
        for reach_mm, spread in scales:
            steps = distances / reach_mm
            total[start : start + rows] += spread**2 * (1 + steps) * np.exp(-steps)
    return total


def thinned(
    points: Points, spacing_mm: float | Float[np.ndarray, " point"]
) -> Int[np.ndarray, " kept"]:
    """Points that are about that far apart. Earlier ones are preferred."""
    tree, is_free, kept = KDTree(points), np.ones(len(points), bool), []
    for index, radius in enumerate(np.broadcast_to(spacing_mm, len(points))):
        if is_free[index]:
            kept.append(index)
            is_free[tree.query_ball_point(points[index], radius)] = False
    return np.array(kept, np.int64)


def local_means(
    points: Points, sites: Points, reach_mm: float, count: int = 12
) -> sparse.csr_array:
    """Rows that average the nearest sites' values, with Gaussian weights."""
    count = min(count, len(sites))
    distances, nearest = KDTree(sites).query(points, list(range(1, count + 1)))
    weights = np.exp((distances[:, :1] ** 2 - distances**2) / (2 * reach_mm**2))
    weights /= weights.sum(1, keepdims=True)
    starts = count * np.arange(len(points) + 1)
    return sparse.csr_array((weights.ravel(), nearest.ravel(), starts), (len(points), len(sites)))
