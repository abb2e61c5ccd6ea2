"""A surface as points with normals, and the search for matches among them."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from headsmith.geometry.triangles import Points

NORMAL_WEIGHT_MM = 3.0
"""In the search for a match, normals 60 degrees apart count as much as this distance."""
_SLACK = 0.3  # a match may be this share further than the best, which makes the search quick


@dataclass(frozen=True, eq=False)
class OrientedPoints:
    points: Points
    normals: Points
    areas_mm2: Float[np.ndarray, " point"]
    """How much of the surface each point stands for."""

    def only(self, kept: Bool[np.ndarray, " point"] | Int[np.ndarray, " kept"] | slice) -> Self:
        points, normals, areas = self.points[kept], self.normals[kept], self.areas_mm2[kept]
        return dataclasses.replace(self, points=points, normals=normals, areas_mm2=areas)

    def thinned(self, count: int) -> Self:
        """About so many of the points, which then stand for the same area."""
        step = max(1, len(self.points) // count)
        few = self.only(slice(None, None, step))
        return dataclasses.replace(few, areas_mm2=step * few.areas_mm2)

    def most_alike(self, points: Points, normals: Points, reach_mm: float) -> Int[np.ndarray, " n"]:
        """In place and normal, or -1 where none is in reach."""
        places, bound = np.c_[points, NORMAL_WEIGHT_MM * normals], reach_mm + NORMAL_WEIGHT_MM
        gaps, found = self._tree.query(places, eps=_SLACK, distance_upper_bound=bound)
        return np.where(np.isfinite(gaps), found, -1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.c_[self.points, NORMAL_WEIGHT_MM * self.normals], balanced_tree=False)
