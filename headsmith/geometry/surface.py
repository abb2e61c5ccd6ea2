"""Points and normals on a triangle mesh."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """Points that follow a mesh, each a blend of three of its vertices."""

    corners: Int[Tensor, "point 3"]
    weights: Float[Tensor, "point 3"]

    def on(self, values: Float[Tensor, "*batch vertex k"]) -> Float[Tensor, "*batch point k"]:
        """Positions, or any other values per vertex, at the points."""
        return (values[..., self.corners, :] * self.weights[..., None]).sum(-2)

    def to(self, device: torch.device | str) -> "SurfacePoints":
        return SurfacePoints(self.corners.to(device), self.weights.to(device))


def triangle_normals(
    vertices: Float[Tensor, "*batch vertex 3"], triangles: Int[Tensor, "triangle 3"]
) -> Float[Tensor, "*batch triangle 3"]:
    """Normals whose length is twice the triangle's area."""
    a, b, c = vertices[..., triangles, :].unbind(-2)
    return torch.linalg.cross(b - a, c - a)


def vertex_normals(
    vertices: Float[Tensor, "*batch vertex 3"], triangles: Int[Tensor, "triangle 3"]
) -> Float[Tensor, "*batch vertex 3"]:
    """Unit normals, weighted by the areas of the triangles around each vertex."""
    per_corner = triangle_normals(vertices, triangles).repeat_interleave(3, dim=-2)
    summed = torch.zeros_like(vertices).index_add(-2, triangles.flatten(), per_corner)
    return torch.nn.functional.normalize(summed, dim=-1)
