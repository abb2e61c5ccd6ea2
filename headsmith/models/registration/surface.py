"""A working copy of part of a scan: always triangles, and never too many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from headsmith.formats.scans.scan import Scan
from headsmith.geometry.clouds import cluster, triangulate_cloud
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, Triangles, blend, dot

MAX_TRIANGLES = 600_000
"""A part with more is thinned."""
MAX_CLOUD_POINTS = 100_000
_TRIANGLES_PER_POINT = 3
_POINTS_AVERAGED = 20  # into one of a thinned cloud; more would take time and smooth no further
_THINNING_STEP = 1.2
_CHUNK = 1 << 20

Painter = Callable[[Int[np.ndarray, " n"], Float[np.ndarray, "n 3"]], Float[np.ndarray, "n 3"]]
"""sRGB from 0 to 1, for triangles and barycentric weights."""


@dataclass(frozen=True, eq=False)
class Surface:
    """Its triangles may be wound either way."""

    vertices: Points
    triangles: Triangles
    colour_at: Painter | None = None


def surface_within(
    scan: Scan, frame: Similarity, radius: float, cell: float, most_triangles: int = MAX_TRIANGLES
) -> Surface:
    """The scan within `radius` of the origin of `frame`, in that frame.

    A cloud, or a mesh of too many triangles, is thinned to a vertex in each `cell`.
    """
    inside = np.concatenate(
        [dot(moved, moved) < radius**2 for moved in map(frame, _chunks(scan.vertices))]
    )
    if not inside.any():
        return Surface(np.zeros((0, 3)), np.zeros((0, 3), int))
    if scan.is_point_cloud:
        most_points = min(MAX_CLOUD_POINTS, most_triangles // _TRIANGLES_PER_POINT)
        return _of_cloud(scan, np.flatnonzero(inside), frame, cell, most_points)

    kept = np.concatenate([inside[chunk].any(1) for chunk in _chunks(scan.triangles)])
    used = np.zeros(len(inside), bool)
    for chunk, wanted in zip(_chunks(scan.triangles), _chunks(kept), strict=True):
        used[chunk[wanted]] = True
    numbers = (np.cumsum(used, dtype=np.int32) - 1).clip(0)
    parts = zip(_chunks(scan.vertices), _chunks(used), strict=True)
    vertices = np.concatenate([frame(chunk[wanted]).astype(np.float32) for chunk, wanted in parts])
    while kept.sum() > most_triangles:
        vertices, groups = cluster(vertices.clip(-2 * radius, 2 * radius, out=vertices), cell)
        numbers = groups.astype(np.int32)[numbers]
        corners = (numbers[chunk].T for chunk in _chunks(scan.triangles))
        kept &= np.concatenate([(a != b) & (b != c) & (c != a) for a, b, c in corners])
        cell *= _THINNING_STEP * np.sqrt(kept.sum() / most_triangles)
    sources = np.flatnonzero(kept)
    vertices, triangles = vertices.astype(float), numbers[scan.triangles[sources]]

    def colour_at(triangle: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return scan.colour_at(sources[triangle], weights)

    return Surface(vertices, triangles, colour_at if scan.has_colour else None)


def _chunks(values: np.ndarray) -> list[np.ndarray]:
    """Views, so that nothing as large as a huge scan is made from it."""
    return [values[start : start + _CHUNK] for start in range(0, len(values), _CHUNK)]


def _of_cloud(
    scan: Scan, chosen: Int[np.ndarray, " n"], frame: Similarity, cell: float, most: int
) -> Surface:
    chosen = chosen[:: 1 + len(chosen) // (_POINTS_AVERAGED * most)]
    points = frame(scan.vertices[chosen])
    vertices, groups = cluster(points, cell)
    while len(vertices) > most:
        cell *= max(_THINNING_STEP, np.sqrt(len(vertices) / most))
        vertices, groups = cluster(points, cell)
    triangles = triangulate_cloud(vertices)
    if scan.vertex_colours is None:
        return Surface(vertices, triangles)
    sums = [np.bincount(groups, channel) for channel in scan.vertex_colours[chosen].T]
    colours = np.stack(sums, axis=1) / np.bincount(groups)[:, None] / 255
    return Surface(vertices, triangles, lambda at, weights: blend(colours, triangles[at], weights))
