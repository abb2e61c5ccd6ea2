"""Meshes with finishes, for `render.portrait`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Finish:
    """How a surface takes light. Its maps repeat beyond their edges."""

    texture: Float[Tensor, "height width 4"]
    """Linear RGB, and a factor on the highlights."""
    roughness: float
    """The width of the GGX lobe."""
    tint: tuple[float, float, float] = (1.0, 1.0, 1.0)
    translucency: float = 0.0
    """How far red light reaches into shadow: 1 for skin."""
    slopes: Float[Tensor, "slope_height slope_width 2"] | None = None
    """Of the relief, along glTF's tangent and bitangent."""
    sparkles: bool = False
    """Its highlights are smaller than a pixel, so each of its pixels is shaded four times."""


@dataclass(frozen=True, eq=False)
class Scene:
    """Triangles are anticlockwise from outside, and ordered by finish."""

    vertices: Float[Tensor, "vertex 3"]
    triangles: Int[Tensor, "triangle 3"]
    corner_uvs: Float[Tensor, "triangle 3 2"]
    openness: Float[Tensor, " vertex"]
    """The share of the surroundings' glow that reaches each vertex."""
    finishes: Sequence[tuple[Finish, int]]
    """Each with its number of triangles."""
    yield_mm: Float[Tensor, " vertex"]
    """A vertex shows only if it is this far before what else is there. It keeps inner parts, such
    as gums, from breaking through the skin. Positions and labels stay exact."""

    @classmethod
    def joined(cls, parts: Sequence["Scene"]) -> Self:
        triangles, first = [], 0
        runs = itertools.groupby((each for part in parts for each in part.finishes), itemgetter(0))
        for part in parts:
            triangles.append(part.triangles.int() + first)
            first += len(part.vertices)
        return cls(
            torch.cat([part.vertices for part in parts]),
            torch.cat(triangles),
            torch.cat([part.corner_uvs for part in parts]),
            torch.cat([part.openness for part in parts]),
            [(finish, sum(count for _, count in run)) for finish, run in runs],
            torch.cat([part.yield_mm for part in parts]),
        )

    def moved(self, matrix: Float[Tensor, "3 3"], shift: Float[Tensor, " 3"]) -> Self:
        return replace(self, vertices=torch.addmm(shift, self.vertices, matrix.T))

    def to(self, device: torch.device | str) -> Self:
        """Finishes go to the device as they are drawn."""
        names = ("vertices", "triangles", "corner_uvs", "openness", "yield_mm")
        return replace(self, **{name: getattr(self, name).to(device) for name in names})
