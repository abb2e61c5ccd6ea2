"""A head's skin, and how it lies in a square map."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.geometry.surface import triangle_normals, vertex_normals
from headsmith.models.head.model import HeadModel

SEAM_STEP_MM = 0.25
"""Between the points by which a seam is found."""
TILES = 32
"""Triangles are ordered by tile of the map, so that neighbours lie close in memory."""


@dataclass(frozen=True, eq=False)
class Chart:
    """A place in the map is a column and a row, whole at a texel's centre."""

    size: int
    vertices: Float[Tensor, "vertex 3"]
    normals: Float[Tensor, "vertex 3"]
    triangles: Int[Tensor, "triangle 3"]
    corner_places: Float[Tensor, "triangle 3 2"]
    areas_mm2: Float[Tensor, " triangle"]
    texel_steps: Float[Tensor, "triangle 2 3"]
    """On the surface, a step of one column and a step of one row."""
    to_texels: Float[Tensor, "triangle 3 2"]
    """The inverse: a step on the surface, times this, is a step in the map."""

    @classmethod
    def of(cls, model: HeadModel, vertices: Float[Tensor, "vertex 3"], size: int) -> Self:
        """Triangles with no area, on the head or in the map, are left out."""
        skin = model.material_mask("skin")
        triangles, uvs = model.triangles[skin], model.corner_uvs[skin]
        areas = triangle_normals(vertices, triangles).norm(dim=1) / 2
        sound = (areas > 1e-6) & (torch.linalg.det(uvs[:, 1:] - uvs[:, :1]).abs() > 1e-12)
        tiles = (uvs.mean(1) * TILES).floor()
        order = (tiles[:, 1] * TILES + tiles[:, 0]).argsort(stable=True)
        order = order[sound[order]]
        triangles, places = triangles[order], uvs[order] * size - 0.5
        spans = (places[:, 1:] - places[:, :1]).double()
        sides = (vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]).double()
        steps = torch.linalg.solve(spans, sides)
        inverse = torch.linalg.solve(steps @ steps.mT, steps).mT
        normals = vertex_normals(vertices, model.triangles)
        return cls(
            size, vertices, normals, triangles, places, areas[order], steps.float(), inverse.float()
        )

    @functools.cached_property
    def texel_mm(self) -> Float[Tensor, " vertex"]:
        """Around each vertex, a texel's length in the direction in which it is longest."""
        longest = torch.linalg.matrix_norm(self.texel_steps, 2) * self.areas_mm2
        corners, count = self.triangles.flatten(), len(self.vertices)
        areas = torch.bincount(corners, self.areas_mm2.repeat_interleave(3), count)
        return torch.bincount(corners, longest.repeat_interleave(3), count) / areas.clamp(min=1e-9)

    def places(
        self, points: Float[Tensor, "point 3"], triangles: Int[Tensor, " point"]
    ) -> Float[Tensor, "point 2"]:
        """Where each point lies if its triangle's mapping is carried on beyond its sides."""
        steps = points - self.vertices[self.triangles[triangles, 0]]
        return self.corner_places[triangles, 0] + (steps[:, None] @ self.to_texels[triangles])[:, 0]


@dataclass(frozen=True, eq=False)
class Seams:
    """Points along the edges at which the map is cut."""

    tree: KDTree
    sides: Int[Tensor, "point 2"]
    """The two triangles that meet at each."""

    @classmethod
    def of(cls, chart: Chart) -> Self:
        ends = torch.stack([chart.triangles, chart.triangles.roll(-1, 1)], dim=2).flatten(0, 1)
        places = torch.stack([chart.corner_places, chart.corner_places.roll(-1, 1)], dim=2)
        places = places.flatten(0, 1)
        keys, order = (ends.amin(1) * len(chart.vertices) + ends.amax(1)).sort(stable=True)
        pairs = torch.stack([order[:-1], order[1:]], dim=1)[keys[:-1] == keys[1:]]
        pairs = pairs[(places[pairs[:, 0]] != places[pairs[:, 1]].flip(1)).flatten(1).any(1)]
        start, end = chart.vertices[ends[pairs[:, 0]]].unbind(1)
        counts = ((end - start).norm(dim=1) / SEAM_STEP_MM).ceil().long()
        edge = torch.repeat_interleave(counts)
        along = (torch.arange(len(edge)) - (counts.cumsum(0) - counts)[edge] + 0.5) / counts[edge]
        return cls(KDTree(start[edge].lerp(end[edge], along[:, None]).numpy()), pairs[edge] // 3)

    def near(
        self, points: Float[Tensor, "point 3"], reach_mm: float
    ) -> tuple[Int[Tensor, " near"], Int[Tensor, "near 2"]]:
        """Which points are within reach of a seam, and the triangles on its two sides there."""
        low, high = self.tree.mins - reach_mm, self.tree.maxes + reach_mm
        boxed = np.flatnonzero(((points.numpy() > low) & (points.numpy() < high)).all(1))
        nearest = self.tree.query(points.numpy()[boxed], distance_upper_bound=reach_mm)[1]
        found = nearest < self.tree.n
        return torch.from_numpy(boxed[found]), self.sides[torch.from_numpy(nearest[found])]
