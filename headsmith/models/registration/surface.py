"""A working copy of part of a scan: always triangles, and never too many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from headsmith.formats.scans.scan import Scan
from headsmith.geometry.clouds import cluster, triangulate_cloud
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, Triangles, blend, dot

MAX_TRIANGLES = 400_000
"""A part with more is thinned."""
MAX_CLOUD_POINTS = 100_000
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
        [
            dot(moved := frame(scan.vertices[start : start + _CHUNK]), moved) < radius**2
            for start in range(0, len(scan.vertices), _CHUNK)
        ]
    )
    if not inside.any():
        return Surface(np.zeros((0, 3)), np.zeros((0, 3), int))
    if scan.is_point_cloud:
        return _of_cloud(scan, np.flatnonzero(inside), frame, cell)

    sources = np.flatnonzero(inside[scan.triangles].any(1))
    triangles = scan.triangles[sources]
    used = np.zeros(len(inside), bool)
    used[triangles] = True
    vertices, numbers = frame(scan.vertices[used]), np.cumsum(used, dtype=np.int32) - 1
    triangles = numbers[triangles]
    while len(triangles) > most_triangles:
        vertices, groups = cluster(vertices.clip(-2 * radius, 2 * radius), cell)
        triangles = groups.astype(np.int32)[triangles]
        a, b, c = triangles.T
        kept = (a != b) & (b != c) & (c != a)
        triangles, sources, cell = triangles[kept], sources[kept], cell * 2

    def colour_at(triangle: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return scan.colour_at(sources[triangle], weights)

    return Surface(vertices, triangles, colour_at if scan.has_colour else None)


def _of_cloud(scan: Scan, chosen: Int[np.ndarray, " n"], frame: Similarity, cell: float) -> Surface:
    chosen = chosen[:: 1 + len(chosen) // (20 * MAX_CLOUD_POINTS)]
    points = frame(scan.vertices[chosen])
    vertices, groups = cluster(points, cell)
    while len(vertices) > MAX_CLOUD_POINTS:
        cell *= max(_THINNING_STEP, np.sqrt(len(vertices) / MAX_CLOUD_POINTS))
        vertices, groups = cluster(points, cell)
    triangles = triangulate_cloud(vertices)
    if scan.vertex_colours is None:
        return Surface(vertices, triangles)
    sums = [np.bincount(groups, channel) for channel in scan.vertex_colours[chosen].T]
    colours = np.stack(sums, axis=1) / np.bincount(groups)[:, None] / 255
    return Surface(vertices, triangles, lambda at, weights: blend(colours, triangles[at], weights))
