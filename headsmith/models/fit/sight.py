"""How a camera and the light see each vertex of a head."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float

from headsmith.geometry.surface import vertex_normals
from headsmith.models.fit.crop import CROP_PX, HeadCrop
from headsmith.models.head.model import HeadModel
from headsmith.render.baking import depth_behind
from headsmith.render.cameras import Cameras
from headsmith.render.shading import diffuse_transfer, shadow_transfer
from headsmith.schemas.head import ViewCamera

SHADOW_SHARE = 0.65
"""Light that bounces between the sides of a fold, or glows through skin, fills in the rest."""


def soft_shadows(
    model: HeadModel, vertices: Float[torch.Tensor, "vertex 3"]
) -> Float[torch.Tensor, "vertex 9"]:
    return _shadows(model, vertices.detach().float().cpu().numpy().tobytes()).clone()


@functools.lru_cache(maxsize=1)
def _shadows(model: HeadModel, vertex_bytes: bytes) -> Float[torch.Tensor, "vertex 9"]:
    """A head's textures and its preview need those of the same shape."""
    vertices = model.template.new_tensor(np.frombuffer(vertex_bytes, np.float32).reshape(-1, 3))
    outer = model.triangles[model.material_mask("skin", "eyes")]
    return SHADOW_SHARE * shadow_transfer(vertices, outer, direction_count=32, size_px=128)


@dataclass(frozen=True, eq=False)
class Sight:
    screen: Float[np.ndarray, "vertex 3"]
    """Pixels of the crop, and depth."""
    facing: Float[np.ndarray, " vertex"]
    """The cosine between the normal and the way to the camera."""
    visible: Float[np.ndarray, " vertex"]
    shadows: Float[np.ndarray, "vertex 9"]
    transfer: Float[np.ndarray, "vertex 9"]
    """Times the light, the shading, with shadows."""
    px_per_mm: float

    @classmethod
    def of(
        cls,
        model: HeadModel,
        vertices: Float[torch.Tensor, "vertex 3"],
        camera: ViewCamera,
        crop: HeadCrop,
    ) -> Self:
        cameras = Cameras.of_view(camera, vertices.device).warped(torch.from_numpy(crop.from_photo))
        screen = cameras.project(vertices[None])[0]
        normals = vertex_normals(vertices, model.triangles)
        facing = (normals * cameras.towards(vertices[None])[0]).sum(1)
        behind = depth_behind(screen, screen, model.triangles, (CROP_PX, CROP_PX))
        visible = (2 - behind / 2).clamp(0, 1) * (facing > 0)
        shadows = soft_shadows(model, vertices)
        arrays = (screen, facing, visible, shadows, diffuse_transfer(normals) + shadows)
        depth = float(screen[model.regions["face"] > 0.5, 2].median())
        a, b, c, d, e = (array.cpu().numpy() for array in arrays)
        return cls(a, b, c, d, e, camera.K[0][0] * crop.zoom / depth)
