"""Which pieces of a template are skin and eyeballs, told by their shapes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from headsmith.geometry.spheres import sphere_through
from headsmith.geometry.topology import connected_pieces
from headsmith.geometry.triangles import Points, Triangles, triangle_areas

EYEBALL_RADII_MM = (9.0, 19.0)
EYE_OFFSETS_MM = (20.0, 45.0)
"""Of an eyeball's centre from the middle of the face."""
ROUNDNESS = 0.12
"""The most that an eyeball's vertices stray from a sphere, as a share of its radius."""
LEAST_COVER = 0.4
"""Of that sphere. Tear films and shadow meshes lie on it too, but cover less."""
INSIDE = 0.97
"""An iris or a lens lies within this share of the radius, with most of its vertices."""


@dataclass(frozen=True, eq=False)
class Eyeball:
    vertices: Bool[np.ndarray, " vertex"]
    centre: Float[np.ndarray, " 3"]
    radius_mm: float


@dataclass(frozen=True, eq=False)
class Parts:
    pieces: Int[np.ndarray, " vertex"]
    """The connected piece of each vertex, or -1 if no triangle uses it."""
    skin: Bool[np.ndarray, " vertex"]
    eyeballs: tuple[Eyeball, ...]
    """The right and the left, or none."""

    @classmethod
    def of(cls, vertices: Points, triangles: Triangles) -> Self:
        """For a head in millimetres that is centred on X."""
        pieces = connected_pieces(triangles, len(vertices))
        areas = triangle_areas(vertices, triangles)
        areas = np.bincount(pieces[triangles[:, 0]], areas, pieces.max() + 1)
        pieces[areas[pieces] == 0] = -1
        large = np.flatnonzero(areas > LEAST_COVER * 4 * np.pi * EYEBALL_RADII_MM[0] ** 2)
        balls = [ball for k in large if (ball := _as_eyeball(vertices, pieces == k, areas[k]))]
        sides = [[ball for ball in balls if side * ball.centre[0] > 0] for side in (-1, 1)]
        eyeballs = tuple(_joined(own, vertices, pieces) for own in sides) if all(sides) else ()
        return cls(pieces, pieces == areas.argmax(), eyeballs)

    @property
    def outside(self) -> Bool[np.ndarray, " vertex"]:
        return np.any([self.skin, *(ball.vertices for ball in self.eyeballs)], axis=0)

    def mouth(
        self, vertices: Points, usual: Points, reach_mm: float
    ) -> Bool[np.ndarray, " vertex"]:
        """The other pieces whose middles lie in or near the box of the `usual` teeth and tongue."""
        middles = piece_means(self.pieces, vertices)
        boxed = (middles > usual.min(0) - reach_mm) & (middles < usual.max(0) + reach_mm)
        return boxed.all(1) & ~self.outside & (self.pieces >= 0)


def piece_means(
    pieces: Int[np.ndarray, " vertex"], values: Float[np.ndarray, "vertex k"]
) -> Float[np.ndarray, "vertex k"]:
    """For each vertex, the mean over its piece."""
    _, owners, counts = np.unique(pieces, return_inverse=True, return_counts=True)
    return np.stack([np.bincount(owners, column) / counts for column in values.T], axis=1)[owners]


def _as_eyeball(vertices: Points, own: Bool[np.ndarray, " vertex"], area: float) -> Eyeball | None:
    centre, radius = sphere_through(vertices[own])
    is_eye = (
        EYEBALL_RADII_MM[0] < radius < EYEBALL_RADII_MM[1]
        and EYE_OFFSETS_MM[0] < abs(centre[0]) < EYE_OFFSETS_MM[1]
        and np.linalg.norm(vertices[own] - centre, axis=1).std() < ROUNDNESS * radius
        and area > LEAST_COVER * 4 * np.pi * radius**2
    )
    return Eyeball(own, centre, radius) if is_eye else None


def _joined(shells: list[Eyeball], vertices: Points, pieces: np.ndarray) -> Eyeball:
    outer = max(shells, key=lambda shell: shell.radius_mm)
    inside = np.linalg.norm(vertices - outer.centre, axis=1) < INSIDE * outer.radius_mm
    inner = (piece_means(pieces, inside[:, None] * 1.0)[:, 0] > 0.9) & (pieces >= 0)
    own = np.any([inner, *(shell.vertices for shell in shells)], axis=0)
    return Eyeball(own, outer.centre, outer.radius_mm)
