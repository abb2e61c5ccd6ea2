"""Splitting every triangle of a mesh in four."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from headsmith.geometry.topology import directed_edges

# Of a triangle's corners a, b, c and the middles of ab, bc, ca.
_QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [4, 2, 5], [3, 4, 5]])


@dataclass(frozen=True, eq=False)
class Subdivision:
    """The old vertices keep their numbers, and triangle `t` becomes `4t` to `4t + 3`."""

    edges: Int[np.ndarray, "edge 2"]
    """The new vertices lie in the middles of these, in this order."""
    triangles: Int[np.ndarray, "quarter 3"]

    @classmethod
    def of(cls, triangles: Int[np.ndarray, "triangle 3"]) -> Self:
        count = int(triangles.max()) + 1
        low, high = np.sort(directed_edges(triangles)).astype(np.int64).T
        keys, middles = np.unique(low * count + high, return_inverse=True)
        points = np.c_[triangles, count + middles.reshape(-1, 3)]
        return cls(np.stack(np.divmod(keys, count), axis=1), points[:, _QUARTERS].reshape(-1, 3))

    def of_vertices(self, values: Float[np.ndarray, "vertex *k"]) -> Float[np.ndarray, "fine *k"]:
        """Values per vertex, interpolated. Those of vertices after the last used one are cut."""
        return np.concatenate([values[: self.edges.max() + 1], values[self.edges].mean(1)])

    @staticmethod
    def of_corners(values: Float[np.ndarray, "triangle 3 k"]) -> Float[np.ndarray, "quarter 3 k"]:
        points = np.concatenate([values, (values + np.roll(values, -1, axis=1)) / 2], axis=1)
        return points[:, _QUARTERS].reshape(-1, *values.shape[1:])
