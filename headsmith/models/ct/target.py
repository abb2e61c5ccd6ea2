"""A surface to register to: points with outward normals, and the search for matches among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from headsmith.errors import InputError
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import (
    Points,
    Triangles,
    area_vectors,
    blend,
    dot,
    scatter,
    unit,
    vertex_area_vectors,
)

NORMAL_WEIGHT_MM = 3.0
"""In the search for a match, normals 60 degrees apart count as much as this distance."""
_LEANS = 0.8 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_RAY_START_MM = 0.5
_LEAST_POINTS = 50


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Points
    normals: Points
    areas_mm2: Float[np.ndarray, " point"]

    @classmethod
    def of_vertices(cls, vertices: Points, triangles: Triangles) -> Self:
        vectors = vertex_area_vectors(vertices, triangles)
        return cls(vertices, unit(vectors), np.linalg.norm(vectors, axis=1))

    @classmethod
    def of_outside(cls, vertices: Points, triangles: Triangles, count: int) -> Self:
        """Random points of what can be seen from afar, which leaves out the inside of the vault."""
        shares = np.linalg.norm(area_vectors(vertices, triangles), axis=1)
        if not shares.any():
            raise InputError("it has no surface")
        random = np.random.default_rng(0)
        chosen, weights = scatter(shares, count, random)
        corners = triangles[random.permutation(chosen)]
        points = blend(vertices, corners, weights)
        normals = unit(blend(unit(vertex_area_vectors(vertices, triangles)), corners, weights))
        centre = vertices.mean(0)
        index, hidden = MeshIndex(vertices - centre, triangles), np.ones(count, bool)
        for lean in _LEANS:
            rays = points[hidden] - centre, unit(normals[hidden] + lean)
            hidden[hidden] = index.blocked(*rays, _RAY_START_MM)
        if (~hidden).sum() < _LEAST_POINTS:
            raise InputError("none of its surface faces outwards")
        return cls(points, normals, np.full(count, shares.sum() / count)).only(~hidden)

    def only(self, kept: Bool[np.ndarray, " point"] | Int[np.ndarray, " kept"]) -> Self:
        return type(self)(self.points[kept], self.normals[kept], self.areas_mm2[kept])

    def thinned(self, count: int) -> Self:
        """About so many of the points, which then stand for the same area."""
        step = max(1, len(self.points) // count)
        return type(self)(self.points[::step], self.normals[::step], step * self.areas_mm2[::step])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.c_[self.points, NORMAL_WEIGHT_MM * self.normals], balanced_tree=False)

    def nearest(
        self, points: Points, normals: Points, tolerance_mm: float
    ) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The point that is most alike in place and normal, and from 0 to 1 how sure a match."""
        reach = 3 * tolerance_mm + 2 * NORMAL_WEIGHT_MM
        places = np.c_[points, NORMAL_WEIGHT_MM * normals]
        gaps, found = self._tree.query(places, eps=0.3, distance_upper_bound=reach)
        found = found.clip(max=len(self.points) - 1)
        arms = self.points[found] - points
        across = dot(arms, self.normals[found]) ** 2
        # Points lie a little apart, so a gap along the surface counts for less.
        squared = across + (dot(arms, arms) - across) / 4
        facing = (2 * dot(normals, self.normals[found]) - 0.4).clip(0, 1)
        return found, np.isfinite(gaps) * facing / (1 + squared / tolerance_mm**2) ** 2
