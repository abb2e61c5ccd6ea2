"""Finding and undoing the folds that a deformation made in a mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from headsmith.geometry.topology import adjacency, directed_edges
from headsmith.geometry.triangles import Points, Triangles, area_vectors, dot, unit

FOLDED = -0.5
"""The cosine between neighbours' normals from which on they lie folded on each other."""
_SLACK = 0.25  # a crease that was there before may sharpen by this much
_ROUNDS, _ROUNDS_PER_RING = 200, 8


@dataclass(frozen=True, eq=False)
class Folds:
    triangles: Triangles
    neighbours: Int[np.ndarray, "edge 2"]
    """The two triangles on each inner edge."""
    averaging: sparse.csr_array

    @classmethod
    def of(cls, triangles: Triangles) -> Self:
        count = int(triangles.max()) + 1
        keys = np.sort(directed_edges(triangles)).astype(np.int64) @ [count, 1]
        order = np.argsort(keys)
        twins = np.flatnonzero(np.diff(keys[order]) == 0)
        links = adjacency(triangles, count) + sparse.eye_array(count)
        averaging = sparse.csr_array(sparse.diags_array(1 / links.sum(1)) @ links)
        return cls(triangles, np.c_[order[twins], order[twins + 1]] // 3, averaging)

    def find(self, before: Points, after: Points, may_turn: bool = False) -> Bool[np.ndarray, " t"]:
        """Triangles that were folded onto a neighbour or, unless they `may_turn`, turned over."""
        return self._find(self._normals(before), self._normals(after), may_turn)

    def undo(self, before: Points, after: Points, may_turn: bool = False) -> Points:
        """`after`, with the displacement evened out around folds until they are gone."""
        old, new, moves = self._normals(before), self._normals(after), after - before
        for number in range(_ROUNDS):
            folded = self._find(old, new, may_turn)
            if not folded.any():
                break
            near = np.zeros(len(moves))
            near[self.triangles[folded]] = 1
            for _ in range(number // _ROUNDS_PER_RING):
                near = self.averaging @ near
            chosen = np.flatnonzero(near)
            moves[chosen] = self.averaging[chosen] @ moves
            changed = (near > 0)[self.triangles].any(1)
            new[changed] = unit(area_vectors(before + moves, self.triangles[changed]))
        return before + moves

    def _normals(self, vertices: Points) -> Points:
        return unit(area_vectors(vertices, self.triangles))

    def _find(self, old: Points, new: Points, may_turn: bool) -> Bool[np.ndarray, " triangle"]:
        folded = dot(old, new) < (-1.1 if may_turn else 0.05)
        first, second = self.neighbours.T
        bends = dot(new.take(first, axis=0), new.take(second, axis=0))
        sharp = np.flatnonzero(bends < FOLDED)
        worse = bends[sharp] < dot(old[first[sharp]], old[second[sharp]]) - _SLACK
        folded[self.neighbours[sharp[worse]]] = True
        return folded
