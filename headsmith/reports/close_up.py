"""A piece of skin under raking light, which shows its relief."""

import math

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor
from torch.nn.functional import normalize, softplus

from headsmith.formats.srgb import bytes_to_linear
from headsmith.geometry.surface import vertex_normals
from headsmith.models.head.export import split_material
from headsmith.models.head.model import HeadModel
from headsmith.render.baking import sample_picture
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise
from headsmith.render.shading import bend_normals
from headsmith.render.tangents import split_tangents

LAMP = (-0.62, 0.62, 0.48)
"""Right, up and towards the camera: 29 degrees above the skin."""
LAMP_STRENGTH, AMBIENT = 1.5, 0.22
SCATTERING = (0.45, 0.25, 0.18)
"""How much of red, green and blue goes under the skin, and so takes no notice of its relief."""
SOFT_EDGE = 0.2
"""The width of the shadow's edge, in the cosine of the light's angle."""
GLOSS, GLOSS_EXPONENT = 0.2, 30


def raking_close_up(
    model: HeadModel,
    vertices: Float[Tensor, "vertex 3"],
    albedo: UInt8[np.ndarray, "size size 3"],
    normal_map: UInt8[np.ndarray, "side side 3"] | None,
    target_mm: Float[Tensor, " 3"],
    span_mm: float,
    size_px: int,
) -> Float[np.ndarray, "size_px size_px 3"]:
    """The skin nearest to the target, seen square on, in linear RGB."""
    skin = model.material_mask("skin")
    triangles, corner_uvs = model.triangles[skin], model.corner_uvs[skin]
    normals = vertex_normals(vertices, triangles)
    cameras = _facing(vertices, normals, target_mm, span_mm, size_px)
    pixels = rasterise(cameras.project(vertices[None]), triangles, (size_px, size_px))
    uvs = pixels.of_corners(corner_uvs)
    smooth = bent = normalize(pixels.of_vertices(normals[None]), dim=1)
    colour = torch.from_numpy(bytes_to_linear(_sample(albedo, uvs).round().byte().numpy()))
    if normal_map is not None:
        split = split_material(model, "skin")
        tangents = pixels.of_corners(split_tangents(vertices, normals, split)[split.triangles])
        bent = bend_normals(smooth, tangents, _sample(normal_map, uvs) / 127.5 - 1)

    right, down, forwards = cameras.R[0]
    lamp = LAMP[0] * right - LAMP[1] * down - LAMP[2] * forwards
    facing = (smooth @ lamp)[:, None]
    # Where the skin turns from the lamp, its bumps lie in each other's shadows.
    surface = (bent @ lamp).clamp(min=0)[:, None] * (facing / SOFT_EDGE).clamp(0, 1)
    beneath = softplus(facing, beta=2 / SOFT_EDGE)
    diffuse = AMBIENT + LAMP_STRENGTH * surface.lerp(beneath, torch.tensor(SCATTERING))
    glints = (bent @ normalize(lamp - forwards, dim=0)).clamp(min=0)[:, None] ** GLOSS_EXPONENT
    return pixels.image(colour * diffuse + GLOSS * surface * glints)[0].numpy()


def _facing(
    vertices: Float[Tensor, "vertex 3"],
    normals: Float[Tensor, "vertex 3"],
    target_mm: Float[Tensor, " 3"],
    span_mm: float,
    size_px: int,
) -> Cameras:
    """Along the mean normal of the skin in view, leaving out what faces into the head."""
    nearness = (-(((vertices - target_mm).norm(dim=1) / (span_mm / 2)) ** 2)).exp()
    outwards = (normals * (vertices - vertices.mean(0))).sum(1) > 0
    x, y, z = ((nearness * outwards) @ normals).tolist()
    yaw, pitch = math.degrees(math.atan2(x, z)), math.degrees(math.atan2(y, math.hypot(x, z)))
    return Cameras.looking_at(target_mm, size_px, span_mm, yaw, pitch)


def _sample(
    texture: UInt8[np.ndarray, "side side 3"], uvs: Float[Tensor, "pixel 2"]
) -> Float[Tensor, "pixel 3"]:
    """Only the part in view is turned into floats, as a whole map would take up to 800 MB."""
    places = uvs * len(texture) - 0.5
    corner = places.amin(0).floor().clamp(min=0)
    (left, top), (right, bottom) = corner.int().tolist(), (places.amax(0) + 2).int().tolist()
    part = torch.from_numpy(texture[top:bottom, left:right].astype(np.float32))
    return sample_picture(part.permute(2, 0, 1), places - corner).T
