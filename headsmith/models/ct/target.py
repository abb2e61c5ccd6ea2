"""A surface to register to: points with outward normals, and how sure each match is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from headsmith.errors import InputError
from headsmith.geometry.oriented import NORMAL_WEIGHT_MM, OrientedPoints
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import (
    Points,
    Triangles,
    blend,
    dot,
    scatter,
    triangle_areas,
    unit,
    vertex_area_vectors,
)

_LEANS = 0.8 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_RAY_START_MM = 0.5
_LEAST_POINTS = 50


@dataclass(frozen=True, eq=False)
class Cloud(OrientedPoints):
    @classmethod
    def of_vertices(cls, vertices: Points, triangles: Triangles) -> Self:
        vectors = vertex_area_vectors(vertices, triangles)
        return cls(vertices, unit(vectors), np.linalg.norm(vectors, axis=1))

    @classmethod
    def of_outside(cls, vertices: Points, triangles: Triangles, count: int) -> Self:
        """Random points of what can be seen from afar, which leaves out the inside of the vault."""
        shares = triangle_areas(vertices, triangles)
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

    def nearest(
        self, points: Points, normals: Points, tolerance_mm: float
    ) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The point that is most alike in place and normal, and from 0 to 1 how sure a match."""
        found = self.most_alike(points, normals, 3 * tolerance_mm + NORMAL_WEIGHT_MM)
        arms = self.points[found] - points
        across = dot(arms, self.normals[found]) ** 2
        # Points lie a little apart, so a gap along the surface counts for less.
        squared = across + (dot(arms, arms) - across) / 4
        facing = (2 * dot(normals, self.normals[found]) - 0.4).clip(0, 1)
        return found, (found >= 0) * facing / (1 + squared / tolerance_mm**2) ** 2
