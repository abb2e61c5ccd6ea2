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
    return _normal_planes(vertices, triangles).mT.contiguous()


def vertex_normals(
    vertices: Float[Tensor, "*batch vertex 3"], triangles: Int[Tensor, "triangle 3"]
) -> Float[Tensor, "*batch vertex 3"]:
    """Unit normals, weighted by the areas of the triangles around each vertex."""
    per_corner = torch.stack([_normal_planes(vertices, triangles)] * 3, dim=-1).flatten(-2)
    corners = triangles.flatten().long().expand_as(per_corner)
    summed = vertices.new_zeros(vertices.mT.shape).scatter_add(-1, corners, per_corner)
    return torch.nn.functional.normalize(summed.mT.contiguous(), dim=-1)


def _normal_planes(
    vertices: Float[Tensor, "*batch vertex 3"], triangles: Int[Tensor, "triangle 3"]
) -> Float[Tensor, "*batch 3 triangle"]:
    """With the triangles along the last axis, torch's loops are long, and twice as fast."""
    planes = vertices.mT.contiguous()
    corners = (own.expand(*planes.shape[:-1], -1) for own in triangles.T.long().contiguous())
    a, b, c = (planes.gather(-1, own) for own in corners)
    return torch.linalg.cross(b - a, c - a, dim=-2)
