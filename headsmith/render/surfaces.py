"""Position, normal and colour of a scene at given places in the picture, without gradients."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="assignment, attr-defined, index, misc, return-value, arg-type"

from dataclasses import dataclass

import torch
import warp as wp
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.render.kernels import launch
from headsmith.render.scene import Scene

wp.set_module_options({"enable_backward": False})

INSIDE_OPENNESS = 0.25
"""A factor for surfaces that are seen from behind."""


@dataclass(frozen=True, eq=False)
class Surfaces:
    """In the camera's frame. A row whose triangle is -1 is all zero."""

    points: Float[Tensor, "place 3"]
    normals: Float[Tensor, "place 3"]
    uvs: Float[Tensor, "place 2"]
    colours: Float[Tensor, "place 3"]
    traits: Float[Tensor, "place 4"]
    """Gloss, roughness, translucency and openness."""


@wp.func
def _texel(image: wp.array2d[wp.vec4], uv: wp.vec2) -> wp.vec4:
    height, width = image.shape[0], image.shape[1]
    x = (uv[0] - wp.floor(uv[0])) * float(width) + 0.5
    y = (uv[1] - wp.floor(uv[1])) * float(height) + 0.5
    right, bottom = int(x), int(y)
    across, down = x - float(right), y - float(bottom)
    left, top = wp.where(right > 0, right, width) - 1, wp.where(bottom > 0, bottom, height) - 1
    right, bottom = wp.where(right < width, right, 0), wp.where(bottom < height, bottom, 0)
    upper = wp.lerp(image[top, left], image[top, right], across)
    return wp.lerp(upper, wp.lerp(image[bottom, left], image[bottom, right], across), down)


@wp.func
def _slope(image: wp.array2d[wp.vec2], uv: wp.vec2) -> wp.vec2:
    row = int((uv[1] - wp.floor(uv[1])) * float(image.shape[0]))
    column = int((uv[0] - wp.floor(uv[0])) * float(image.shape[1]))
    return image[wp.min(row, image.shape[0] - 1), wp.min(column, image.shape[1] - 1)]


@wp.kernel
def _vertex_normals(
    vertices: wp.array[wp.vec3], triangles: wp.array[wp.vec3i], sums: wp.array[wp.vec3]
) -> None:
    """One thread, so that the sums never vary."""
    for index in range(triangles.shape[0]):
        corners = triangles[index]
        a = vertices[corners[0]]
        normal = wp.cross(vertices[corners[1]] - a, vertices[corners[2]] - a)
        for corner in range(3):
            sums[corners[corner]] = sums[corners[corner]] + normal
    for index in range(sums.shape[0]):
        sums[index] = wp.normalize(sums[index])


@wp.kernel
def _surfaces(
    rays: wp.array[wp.vec3],
    seen: wp.array[int],
    first: int,
    end: int,
    vertices: wp.array[wp.vec3],
    vertex_normals: wp.array[wp.vec3],
    openness: wp.array[float],
    triangles: wp.array[wp.vec3i],
    corner_uvs: wp.array2d[wp.vec2],
    texture: wp.array2d[wp.vec4],
    slopes: wp.array2d[wp.vec2],
    tint: wp.vec3,
    roughness: float,
    translucency: float,
    points: wp.array[wp.vec3],
    normals: wp.array[wp.vec3],
    uvs: wp.array[wp.vec2],
    colours: wp.array[wp.vec3],
    traits: wp.array[wp.vec4],
) -> None:
    place = wp.tid()
    triangle = seen[place]
    if triangle < first or triangle >= end:
        return
    corners = triangles[triangle]
    a = vertices[corners[0]]
    ab, ac = vertices[corners[1]] - a, vertices[corners[2]] - a
    flat = wp.cross(ab, ac)
    # A ray holds its direction's x and y at a depth of 1, and the width that it stands for.
    ray = wp.vec3(rays[place][0], rays[place][1], 1.0)
    facing = wp.dot(flat, ray)
    scale = 1.0 / wp.where(wp.abs(facing) > 1.0e-9, facing, 1.0e-9)
    to_b, to_c = wp.cross(ac, a) * scale, wp.cross(a, ab) * scale
    b = wp.clamp(wp.dot(to_b, ray), 0.0, 1.0)
    c = wp.clamp(wp.dot(to_c, ray), 0.0, 1.0 - b)
    rest = 1.0 - b - c

    origin = corner_uvs[triangle, 0]
    uv_b, uv_c = corner_uvs[triangle, 1] - origin, corner_uvs[triangle, 2] - origin
    uv = origin + uv_b * b + uv_c * c
    # Four taps across the ray's width filter the maps.
    reach = 0.25 * rays[place][2]
    bend = flat * scale
    by_b = (to_b - bend * b) * reach
    by_c = (to_c - bend * c) * reach
    across = uv_b * wp.clamp(by_b[0], -0.5, 0.5) + uv_c * wp.clamp(by_c[0], -0.5, 0.5)
    down = uv_b * wp.clamp(by_b[1], -0.5, 0.5) + uv_c * wp.clamp(by_c[1], -0.5, 0.5)
    one, other = across + down, across - down
    texel = _texel(texture, uv + one) + _texel(texture, uv - one)
    texel = (texel + _texel(texture, uv + other) + _texel(texture, uv - other)) * 0.25

    normal = vertex_normals[corners[0]] * rest + vertex_normals[corners[1]] * b
    normal = wp.normalize(normal + vertex_normals[corners[2]] * c)
    if slopes.shape[0] > 1:
        slope = _slope(slopes, uv + one) + _slope(slopes, uv - one)
        slope = (slope + _slope(slopes, uv + other) + _slope(slopes, uv - other)) * 0.25
        tangent = (ab * uv_c[1] - ac * uv_b[1]) * wp.sign(uv_b[0] * uv_c[1] - uv_b[1] * uv_c[0])
        up = wp.normalize(wp.cross(normal, tangent))
        normal = wp.normalize(normal - wp.cross(up, normal) * slope[0] - up * slope[1])
    reached = openness[corners[0]] * rest + openness[corners[1]] * b + openness[corners[2]] * c
    if facing > 0.0:
        normal = -normal
        reached *= INSIDE_OPENNESS

    points[place] = a + ab * b + ac * c
    normals[place] = normal
    uvs[place] = uv
    colours[place] = wp.cw_mul(wp.vec3(texel[0], texel[1], texel[2]), tint)
    traits[place] = wp.vec4(texel[3], roughness, translucency, reached)


def surfaces_at(
    scene: Scene, rays: Float[Tensor, "place 3"], seen: Int[Tensor, " place"]
) -> Surfaces:
    """A ray is x and y at a depth of 1, and its width there. `seen` is the triangle it hits."""
    vertices, triangles = scene.vertices.contiguous(), scene.triangles.int().contiguous()
    vertex_normals = torch.zeros_like(vertices)
    launch(_vertex_normals, (1,), vertices, triangles, vertex_normals)
    mesh = (vertices, vertex_normals, scene.openness, triangles, scene.corner_uvs.contiguous())
    results = [rays.new_zeros(len(rays), width) for width in (3, 3, 2, 3, 4)]
    first = 0
    for finish, count in scene.finishes:
        slopes = torch.zeros(1, 1, 2) if finish.slopes is None else finish.slopes
        maps = (each.to(rays.device).contiguous() for each in (finish.texture, slopes))
        values = (wp.vec3(*finish.tint), finish.roughness, finish.translucency)
        arguments = (rays, seen, first, first + count, *mesh, *maps, *values, *results)
        launch(_surfaces, (len(rays),), *arguments)
        first += count
    return Surfaces(*results)
