"""From the surface, and from pictures of it, to UV space."""

import dataclasses

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import grid_sample, max_pool2d

from headsmith.render.rasterise import Fragments, nearest_triangles, rasterise


def texels(
    triangles: Int[Tensor, "triangle 3"], corner_uvs: Float[Tensor, "triangle 3 2"], size: int
) -> Fragments:
    """The surface point under each texel: `of_vertices` and `image` then bake any attribute."""
    places = corner_uvs.flatten(0, 1) * size - 0.5
    screen = torch.nn.functional.pad(places, (0, 1))[None]
    own_corners = torch.arange(len(places), device=places.device).view(-1, 3)
    found = rasterise(screen, own_corners, (size, size), perspective=False)
    return dataclasses.replace(found, corners=triangles[found.triangle])


def with_gutter(found: Fragments) -> Fragments:
    """Give each empty texel a covered neighbour's point, so that filtering finds no black."""
    count = len(found.triangle)
    numbers = torch.arange(1, count + 1, dtype=torch.float64, device=found.weights.device)
    source = found.image(numbers[:, None])[..., 0]
    while count and not source.all():
        for window, padding in (((1, 3), (0, 1)), ((3, 1), (1, 0))):
            source = torch.where(source > 0, source, max_pool2d(source, window, 1, padding))
    index = source.flatten().long() - 1
    fields = (found.picture, found.triangle, found.corners, found.weights)
    return Fragments(torch.ones_like(found.covered), *(field[index] for field in fields))


def sample_picture(
    picture: Float[Tensor, "channel height width"], pixels: Float[Tensor, "*point 2"]
) -> Float[Tensor, "channel *point"]:
    """Bilinear, at pixel coordinates; beyond the picture, its border goes on."""
    places = (2 * pixels + 1) / pixels.new_tensor(picture.shape[:0:-1]) - 1
    values = grid_sample(picture[None], places.reshape(1, 1, -1, 2), "bilinear", "border", False)
    return values.reshape(len(picture), *pixels.shape[:-1])


def depth_behind(
    points: Float[Tensor, "point 3"],
    screen: Float[Tensor, "vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    size: tuple[int, int],
    perspective: bool = True,
) -> Float[Tensor, " point"]:
    """How far each projected point lies behind the nearest surface, in millimetres."""
    _, depths = nearest_triangles(screen[None], triangles, size, perspective)
    depths = depths.clamp(max=float(screen[:, 2].max()))
    return points[:, 2].detach() - sample_picture(depths, points[:, :2].detach())[0]
