"""Spherical-harmonic light, textures and normal maps."""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import grid_sample, normalize

from headsmith.geometry.surface import vertex_normals
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import nearest_triangles

LAMBERT_BANDS = (1.0,) + (2 / 3,) * 3 + (1 / 4,) * 5
"""The clamped cosine's share of each harmonic (Ramamoorthi and Hanrahan 2001), over pi."""


def harmonics(directions: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 9"]:
    """The orthonormal real basis, in the order 1, y, z, x, xy, yz, 3z²-1, xz, x²-y²."""
    x, y, z = directions.unbind(-1)
    terms = [torch.ones_like(x), y, z, x, x * y, y * z, 3 * z * z - 1, x * z, x * x - y * y]
    squares = directions.new_tensor([1, 3, 3, 3, 15, 15, 5 / 4, 15, 15 / 4]) / (4 * math.pi)
    return torch.stack(terms, dim=-1) * squares.sqrt()


def diffuse_transfer(normals: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 9"]:
    """Times a light's coefficients, this is the brightness of a white, matte, unshadowed point."""
    return harmonics(normals) * normals.new_tensor(LAMBERT_BANDS)


def white_light(ambient: float, *lamps: tuple[float, float, float]) -> Float[Tensor, "9 3"]:
    """An even glow and distant lamps, each a vector towards it whose length is its strength."""
    light = torch.zeros(9)
    light[0] = ambient * math.sqrt(4 * math.pi)
    for lamp in torch.tensor(lamps, dtype=torch.float32):
        light += math.pi * lamp.norm() * harmonics(lamp / lamp.norm())
    return light[:, None].repeat(1, 3)


def shadow_transfer(
    vertices: Float[Tensor, "vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    direction_count: int = 48,
    size_px: int = 160,
) -> Float[Tensor, "vertex 9"]:
    """What the mesh's own shadows take from `diffuse_transfer` at each vertex (Sloan et al. 2002).

    It has no gradient. Visibility comes from a depth map for each of an even set of directions.
    """
    vertices = vertices.detach()
    steps = torch.arange(direction_count, device=vertices.device)
    height, turn = 1 - (2 * steps + 1) / direction_count, steps * math.pi * (3 - math.sqrt(5))
    across = torch.stack([turn.cos(), torch.zeros_like(turn), -turn.sin()], dim=1)
    ring = (1 - height**2).sqrt()
    directions = torch.stack([ring * turn.sin(), height, ring * turn.cos()], dim=1)
    R = torch.stack([across, torch.linalg.cross(across, directions), -directions], dim=1)

    centred = vertices - (vertices.amax(0) + vertices.amin(0)) / 2
    pixel_mm = 2 * float(centred.norm(dim=1).max()) / (size_px - 6)
    K = vertices.new_tensor([[1 / pixel_mm, 0, size_px / 2], [0, 1 / pixel_mm, size_px / 2]])
    cameras = Cameras(K[None], R, torch.zeros_like(directions), orthographic=True)
    _, depths = nearest_triangles(cameras.project(centred), triangles, (size_px,) * 2, False)
    normals = vertex_normals(vertices, triangles)
    # Lifted off the surface, so that a point does not shadow itself between depth samples.
    x, y, depth = cameras.project(centred + pixel_mm * normals).unbind(-1)
    in_front = depths.flatten(1).gather(1, y.round().long() * size_px + x.round().long())
    blocked = (in_front < depth - pixel_mm) * (directions @ normals.T).clamp(min=0)
    return -(4 / direction_count) * blocked.T @ harmonics(directions)


def sample_texture(
    texture: Float[Tensor, "height width k"], uvs: Float[Tensor, "point 2"]
) -> Float[Tensor, "point k"]:
    """Bilinear; (0, 0) is the top left corner of the top left texel."""
    places = (2 * uvs - 1)[None, None]
    values = grid_sample(texture.permute(2, 0, 1)[None], places, "bilinear", "border", False)
    return values[0, :, 0].T


def vertex_tangents(
    vertices: Float[Tensor, "*batch vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    corner_uvs: Float[Tensor, "triangle 3 2"],
) -> Float[Tensor, "*batch vertex 3"]:
    """Unit vectors along which u grows."""
    a, b, c = vertices[..., triangles, :].unbind(-2)
    spans = corner_uvs[:, 1:] - corner_uvs[:, :1]
    along = (b - a) * spans[:, 1, 1:] - (c - a) * spans[:, 0, 1:]
    along = normalize(along, dim=-1) * torch.linalg.det(spans).sign()[:, None]
    per_corner = along.repeat_interleave(3, dim=-2)
    summed = torch.zeros_like(vertices).index_add(-2, triangles.flatten(), per_corner)
    return normalize(summed, dim=-1)


def bend_normals(
    normals: Float[Tensor, "point 3"],
    tangents: Float[Tensor, "point 3"],
    bends: Float[Tensor, "point 3"],
) -> Float[Tensor, "point 3"]:
    """Apply a normal map's vectors as glTF defines them: x right, y up the texture, z outwards."""
    up = normalize(torch.linalg.cross(normals, tangents), dim=-1)
    right = torch.linalg.cross(up, normals)
    return normalize(bends[:, :1] * right + bends[:, 1:2] * up + bends[:, 2:] * normals, dim=-1)
