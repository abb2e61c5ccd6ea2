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


def bake_picture(
    picture: Float[Tensor, "channel height width"],
    screen: Float[Tensor, "vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    found: Fragments,
    perspective: bool = True,
    tolerance_mm: float = 2.0,
) -> Float[Tensor, "size size channel_and_seen"]:
    """A picture of the mesh in UV space, with a last channel that is 1 where it was in sight.

    `screen` is what `Cameras.project` gives, and `found` what `texels` does.
    """
    depth = screen[:, 2:] if perspective else torch.ones_like(screen[:, 2:])
    # Pixels times depth are linear on the surface, which pixels alone are not.
    blended = found.of_vertices(torch.cat([screen[:, :2] * depth, screen[:, 2:], depth], 1)[None])
    points = torch.cat([blended[:, :2] / blended[:, 3:], blended[:, 2:3]], dim=1)
    height, width = picture.shape[1:]
    inside = (
        (points[:, :2] >= -0.5) & (points[:, :2] <= points.new_tensor([width, height]) - 0.5)
    ).all(1)
    seen = inside & (
        depth_behind(points, screen, triangles, (height, width), perspective) < tolerance_mm
    )
    return found.image(torch.cat([sample_picture(picture, points[:, :2]).T, seen[:, None]], 1))[0]
