"""The outside of a scan, as points with outward normals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float
from scipy.spatial import KDTree

from headsmith.errors import InputError
from headsmith.geometry.oriented import OrientedPoints
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import Points, area_vectors, blend, dot, scatter, unit
from headsmith.models.registration.surface import Surface

SAMPLES = 70_000
FACE_RADIUS_MM = 95.0
"""Around the middle of the nose. Within it, points lie `_FACE_DENSITY` times as close."""

_FACE_DENSITY = 8.0
_NORMAL_NEIGHBOURS = 6
_RAY_START_MM = 0.6  # clears the roughness of the surface that the ray leaves
_LEANS = 0.9 * np.array([[0, 0, 1], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, -1]])


@dataclass(frozen=True, eq=False)
class Target(OrientedPoints):
    """The points are in random order, so that any leading part is a fair sample."""

    index: MeshIndex

    @classmethod
    def of(cls, surface: Surface, nose: Float[np.ndarray, " 3"], seed: int) -> Self:
        """Whatever the winding: a surface's outside is the side that can be seen."""
        vertices, triangles = surface.vertices, surface.triangles
        random = np.random.default_rng(seed)
        vectors = area_vectors(vertices, triangles)
        near = (np.linalg.norm(vertices - nose, axis=1) < FACE_RADIUS_MM)[triangles].any(1)
        if not vectors[near].any():
            raise InputError("the scan has no surface where its face should be")
        density = np.where(near, _FACE_DENSITY, 1.0)
        shares = np.linalg.norm(vectors, axis=1) * density
        chosen, weights = scatter(shares, SAMPLES, random)
        chosen = random.permutation(chosen)
        points, normals = blend(vertices, triangles[chosen], weights), unit(vectors[chosen])

        index = MeshIndex(vertices, triangles)
        sides = seen_sides(index, points, normals)
        seen = sides != 0
        if seen.sum() < _NORMAL_NEIGHBOURS:
            raise InputError("the scan has no surface where its face should be")
        points, normals = points[seen], normals[seen] * sides[seen, None]
        around = normals[KDTree(points).query(points, _NORMAL_NEIGHBOURS)[1]]
        areas = shares.sum() / SAMPLES / density[chosen[seen]]
        return cls(points, unit(around.sum(1)), areas, index)


def seen_sides(index: MeshIndex, points: Points, normals: Points) -> Float[np.ndarray, " point"]:
    """1 where the normal's side of a head's surface can be seen, -1 the other side, 0 neither.

    Only directions away from the head's axis count, as a mask is open at the back.
    """
    outwards = unit(points - [0, 1, 0] * points.clip(max=30))
    sides, open_ = np.zeros(len(points)), np.arange(len(points))
    for lean in (np.zeros(3), *_LEANS):
        directions = unit(outwards[open_] + lean)
        facing = dot(directions, normals[open_])
        free: Bool[np.ndarray, " n"] = np.abs(facing) > 0.25
        free[free] = ~index.blocked(points[open_[free]], directions[free], _RAY_START_MM)
        sides[open_[free]] = np.sign(facing[free])
        open_ = open_[~free]
    return sides
