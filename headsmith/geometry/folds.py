"""Finding and undoing the folds that a deformation made in a mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from headsmith.geometry.topology import adjacency, directed_edges
from headsmith.geometry.triangles import Points, Triangles, area_vectors, dot, unit

FOLDED = -0.5
"""The cosine between neighbours' normals from which on they lie folded on each other."""
_SLACK = 0.25  # a crease that is part of the shape may sharpen by this much
_REMEDIES = ((True, 0), (True, 1), (False, 0), (False, 1), (False, 2), (False, 3))
"""From mild to harsh: whether the shape is kept, and over how many more rings of vertices."""
_ROUNDS = 12  # of each


@dataclass(frozen=True, eq=False)
class Folds:
    triangles: Triangles
    neighbours: Int[np.ndarray, "edge 2"]
    """The two triangles on each inner edge."""
    limits: Float[np.ndarray, " edge"]
    averaging: sparse.csr_array

    @classmethod
    def of(cls, vertices: Points, triangles: Triangles) -> Self:
        """For deformations of this mesh, whose own sharp creases are no folds."""
        keys = np.sort(directed_edges(triangles)).astype(np.int64) @ [len(vertices), 1]
        order = np.argsort(keys)
        twins = np.flatnonzero(np.diff(keys[order]) == 0)
        neighbours = np.c_[order[twins], order[twins + 1]] // 3
        bends = dot(*unit(area_vectors(vertices, triangles))[neighbours.T])
        links = adjacency(triangles, len(vertices)) + sparse.eye_array(len(vertices))
        averaging = sparse.csr_array(sparse.diags_array(1 / links.sum(1)) @ links)
        return cls(triangles, neighbours, np.minimum(FOLDED, bends - _SLACK), averaging)

    def find(self, vertices: Points) -> Int[np.ndarray, " triangle"]:
        """The triangles along folds. Any patch that has turned over is rimmed with them."""
        return self._among(unit(area_vectors(vertices, self.triangles)))

    def undo(self, before: Points, after: Points) -> Points:
        """`after` without folds, changed only next to them.

        The displacement from `before` is evened out, which keeps the shape. Where that does not
        help, the surface itself is.
        """
        after, normals = after.copy(), unit(area_vectors(after, self.triangles))
        for keep_shape, rings in (remedy for remedy in _REMEDIES for _ in range(_ROUNDS)):
            folded = self._among(normals)
            if not len(folded):
                break
            near = np.zeros(len(after))
            near[self.triangles[folded]] = 1
            for _ in range(rings):
                near = self.averaging @ near
            chosen, base = np.flatnonzero(near), before * keep_shape
            after[chosen] = base[chosen] + self.averaging[chosen] @ (after - base)
            changed = np.unique(np.flatnonzero((near > 0)[self.triangles]) // 3)
            normals[changed] = unit(area_vectors(after, self.triangles[changed]))
        return after

    def _among(self, normals: Points) -> Int[np.ndarray, " triangle"]:
        bends = dot(*(normals.take(side, axis=0) for side in self.neighbours.T))
        return np.unique(self.neighbours[bends < self.limits])
