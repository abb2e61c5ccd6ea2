"""Turning, scaling and shifting one set of points onto another."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Similarity:
    scale: float
    rotation: Float[np.ndarray, "3 3"]
    shift: Float[np.ndarray, " 3"]

    @classmethod
    def between(
        cls,
        source: Float[np.ndarray, "point 3"],
        target: Float[np.ndarray, "point 3"],
        weights: Float[np.ndarray, " point"] | None = None,
    ) -> Self:
        """The least-squares fit of Umeyama (1991), which never mirrors."""
        shares = np.ones(len(source)) if weights is None else weights
        shares = shares / shares.sum()
        start, end = shares @ source, shares @ target
        left, strengths, right = np.linalg.svd((target - end).T * shares @ (source - start))
        signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
        rotation = left * signs @ right
        scale = float(strengths @ signs / (shares @ ((source - start) ** 2).sum(1)))
        return cls(scale, rotation, end - scale * rotation @ start)

    @classmethod
    def of_matrix(cls, matrix: Float[np.ndarray, "4 4"]) -> Self:
        scale = float(np.cbrt(np.linalg.det(matrix[:3, :3])))
        return cls(scale, matrix[:3, :3] / scale, matrix[:3, 3])

    def __call__(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
        return points @ (self.scale * self.rotation.T) + self.shift

    def then(self, other: "Similarity") -> "Similarity":
        rotation = other.rotation @ self.rotation
        return Similarity(other.scale * self.scale, rotation, other(self.shift))

    @property
    def inverse(self) -> "Similarity":
        return Similarity(1 / self.scale, self.rotation.T, -self.shift @ self.rotation / self.scale)

    @property
    def matrix(self) -> Float[np.ndarray, "4 4"]:
        return np.vstack([np.c_[self.scale * self.rotation, self.shift], [0, 0, 0, 1]])
