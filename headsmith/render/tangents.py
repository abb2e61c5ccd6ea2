"""The tangents that a normal map is made for, and that a mesh file then carries."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.geometry.seams import SplitMesh
from headsmith.render.shading import vertex_tangents


def split_tangents(
    vertices: Float[Tensor, "vertex 3"], normals: Float[Tensor, "vertex 3"], split: SplitMesh
) -> Float[Tensor, "split 3"]:
    """Unit vectors along which u grows, square to the normals. Each side of a seam has its own."""
    sources, uvs, triangles = map(torch.from_numpy, split)
    tangents, normals = (
        vertex_tangents(vertices[sources], triangles, uvs[triangles]),
        normals[sources],
    )
    return normalize(tangents - (tangents * normals).sum(1, keepdim=True) * normals, dim=1)
