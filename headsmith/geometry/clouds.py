"""Thinning points on a grid, and joining a cloud of points into triangles."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from headsmith.geometry.triangles import Points, Triangles

_NEIGHBOURS = 18
_FAN_STEPS = 5  # each way round a point
_WIDEST_ANGLE = np.radians(150)  # a wider one spans a rim or a hole
_CHUNK = 30_000


def cluster(points: Points, cell: float) -> tuple[Points, Int[np.ndarray, " point"]]:
    """The mean of the points in each cell of a grid, and which mean each point went to."""
    keys = np.zeros(len(points), np.int64)
    for axis in points.T:
        steps = ((axis - axis.min()) / cell).astype(np.int64)
        keys = keys * (steps.max() + 1) + steps
    _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.stack([np.bincount(groups, axis) / counts for axis in points.T], 1), groups


def triangulate_cloud(points: Points) -> Triangles:
    """Each point's Delaunay triangles in its own tangent plane, with no common winding.

    Neighbours mostly agree on their triangles. Where they do not, triangles overlap, which harms
    neither a picture nor a search for the nearest point.
    """
    if len(points) <= _NEIGHBOURS:
        return np.zeros((0, 3), np.int64)
    tree = KDTree(points)
    fans = []
    for start in range(0, len(points), _CHUNK):
        near = tree.query(points[start : start + _CHUNK], _NEIGHBOURS + 1)[1]
        arms = points[near[:, 1:]] - points[near[:, :1]]
        spread = arms - arms.mean(1, keepdims=True)
        flat = arms @ np.linalg.eigh(spread.mT @ spread)[1][..., 1:]
        # Keeping true lengths stops a point of another sheet from passing for a near one.
        flat = flat[..., 0] + 1j * flat[..., 1]
        flat *= np.linalg.norm(arms, axis=-1) / np.abs(flat).clip(1e-30)
        fans += [_fans(near, flat), _fans(near, flat.conj())]
    triangles = np.sort(np.concatenate(fans), axis=1)
    keys = (triangles[:, 0] * len(points) + triangles[:, 1]) * len(points) + triangles[:, 2]
    return triangles[np.unique(keys, return_index=True)[1]]


def _fans(near: Int[np.ndarray, "point k"], flat: Float[np.ndarray, "point arm"]) -> Triangles:
    """Anticlockwise from the nearest neighbour, each time to the one with the emptiest circle."""
    rows, current = np.arange(len(near)), np.zeros(len(near), int)
    found = []
    for _ in range(_FAN_STEPS):
        arms, side = flat[rows], flat[rows, current][:, None]
        left = (side.conj() * arms).imag
        with np.errstate(divide="ignore", invalid="ignore"):
            cotangents = (arms.conj() * (arms - side)).real / left
        cotangents[left <= 1e-6 * np.abs(side) ** 2] = np.inf
        following = cotangents.argmin(1)
        angles = np.angle(flat[rows, following] * side[:, 0].conj())
        kept = np.isfinite(cotangents.min(1)) & (angles < _WIDEST_ANGLE)
        rows, current, following = rows[kept], current[kept], following[kept]
        found.append(np.c_[near[rows, 0], near[rows, current + 1], near[rows, following + 1]])
        current = following
    return np.concatenate(found)
