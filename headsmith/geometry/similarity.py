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
    def rigid_between(
        cls,
        source: Float[np.ndarray, "point 3"],
        target: Float[np.ndarray, "point 3"],
        weights: Float[np.ndarray, " point"] | None = None,
    ) -> Self:
        """The same fit, but the size stays."""
        rotation = cls.between(source, target, weights).rotation
        start, end = (np.average(points, axis=0, weights=weights) for points in (source, target))
        return cls(1.0, rotation, end - rotation @ start)

    @classmethod
    def identity(cls) -> Self:
        return cls(1.0, np.eye(3), np.zeros(3))

    @classmethod
    def about(
        cls,
        centre: Float[np.ndarray, " 3"],
        scale: float,
        rotation: Float[np.ndarray, "3 3"],
        shift: Float[np.ndarray, " 3"] | float = 0.0,
    ) -> Self:
        """It scales and turns about `centre`, which it then moves by `shift`."""
        return cls(scale, rotation, centre + shift - scale * rotation @ centre)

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


def small_motions(points: Float[np.ndarray, "point 3"]) -> Float[np.ndarray, "6 point 3"]:
    """How the points move with a shift along each axis, and then with a turn about each."""
    axes = np.eye(3)[:, None]
    return np.concatenate([axes + 0 * points, np.cross(axes, points)])
