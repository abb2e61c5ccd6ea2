"""A photo as the detail networks see it: unwrapped, and divided by its coarse rendering."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import safetensors.torch
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import interpolate

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import LUMINANCE
from headsmith.geometry.surface import vertex_normals
from headsmith.models.deca.codes import Rows
from headsmith.models.deca.detail.rendering import MIRRORED_RESPONSE, shading_response
from headsmith.models.deca.detail.window import FaceWindow
from headsmith.models.wrinkles.planes import Plane, blurred, masked_blur, ramp
from headsmith.models.wrinkles.skin_view import SkinView
from headsmith.schemas.detection import Face
from headsmith.schemas.head import HeadFit

FINE_PX, BROAD_PX = 3.0, 17.0
"""Blurs of about 0.7 and 4 mm. Finer marks are pores, and broader ones the albedo or the mesh."""
LINE_REACH_PX = 13.0
LEAST_COHERENCE, FULL_COHERENCE = 0.25, 0.7
"""How far the gradients within that reach agree: not at all in freckles, and fully in a line."""
STRONGEST = 0.7
"""Log contrast levels off here: what is darker is a cast shadow or a hair."""


@dataclass(frozen=True, eq=False)
class Examples(Rows):
    """Photos in a `FaceWindow`, each with its frozen coarse model."""

    contrast: Float[Tensor, "photo 1 size size"]
    """The logarithm of the photo over its coarse rendering, where that forms lines."""
    bare: Float[Tensor, "photo 1 size size"]
    """From 0 to 1: skin that is seen, without brows, lashes, lips and beard."""
    motion: Float[Tensor, "photo channel cells cells"]
    response: Float[Tensor, "photo 5 half half"]
    """From `shading_response`: all that rendering needs of the shape and the light."""

    @classmethod
    def of(cls, window: FaceWindow, fit: HeadFit, view: SkinView) -> Self:
        model, own = window.model, fit.views[view.index]
        expression = model.expression_weights(own.expression)
        vertices = model.vertices(expression.new_tensor(fit.identity), expression)
        surface = torch.cat([vertices, vertex_normals(vertices, model.triangles)], 1)
        surface = window.of_vertices(surface, window.size // 2).permute(1, 2, 0).contiguous()
        light = torch.tensor(np.array(own.light) @ LUMINANCE, dtype=torch.float32)
        response = shading_response(surface[..., :3], surface[..., 3:], light)
        contrast, bare = unwrapped_contrast(window, view).split(1)
        return cls(contrast[None], bare[None], window.motion(expression)[None], response[None])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(**{name: own.float() for name, own in safetensors.torch.load(data).items()})

    def to_bytes(self) -> bytes:
        return safetensors.torch.save({k: v.half().contiguous() for k, v in vars(self).items()})

    def resized(self, size: int) -> "Examples":
        """For networks of another size."""
        zoom = size / self.contrast.shape[-1]
        contrast, bare, motion, response = (
            interpolate(own, round(own.shape[-1] * zoom), mode="bilinear", antialias=True)
            for own in self.tensors().values()
        )
        per_texel = response.new_tensor([zoom, zoom, zoom**2, zoom**2, zoom])
        return Examples(contrast, bare, motion, response * per_texel[:, None, None])

    def mirrored(self) -> "Examples":
        """The same photos of the mirrored person."""

        def flipped(maps: Tensor, *signs: int) -> Tensor:
            return maps.flip(-1) * maps.new_tensor(signs)[:, None, None]

        return Examples(
            self.contrast.flip(-1),
            self.bare.flip(-1),
            flipped(self.motion, -1, 1, 1, 1),
            flipped(self.response, *MIRRORED_RESPONSE),
        )


def person_examples(
    window: FaceWindow, fit: HeadFit, photos: Sequence[Photo], faces: Sequence[Face], count: int
) -> Examples:
    """Of the fit's photos, the `count` that are most from the front."""
    forward = [-view.camera.R[2][2] for view in fit.views]
    chosen = np.argsort(forward, kind="stable")[::-1][:count].tolist()
    views = (SkinView.of(window.model, fit, index, photos[index], faces[index]) for index in chosen)
    return Examples.joined([Examples.of(window, fit, view) for view in views])


def unwrapped_contrast(window: FaceWindow, view: SkinView) -> Float[Tensor, "2 size size"]:
    """`contrast` and `bare`, on the CPU."""
    usual = masked_blur(view.brightness[None], view.bare**2, 2 * BROAD_PX)[0]
    contrast = STRONGEST * torch.tanh((view.brightness - usual) / STRONGEST)
    planes = torch.stack([view.whole(contrast * view.bare), view.whole(view.bare)])
    weighted, bare = window.cut(planes.cpu())
    # A mask's feathered edge still has some of the lip's or the lash's colour.
    inner = ramp(bare, 0.5, 1) * window.skin
    lines = _lines(weighted / bare.clamp(min=0.05), inner, window.size / window.side)
    return torch.stack([lines, inner])


def _lines(contrast: Plane, bare: Plane, zoom: float) -> Plane:
    """The rest stands for the albedo, or moles and blotches would be learned as lumps."""
    broad = masked_blur(contrast[None], bare, zoom * BROAD_PX)
    band = blurred((contrast - broad) * bare, zoom * FINE_PX)
    y, x = torch.gradient(blurred(band, zoom * FINE_PX)[0])
    xx, xy, yy = blurred(torch.stack([x * x, x * y, y * y]), zoom * LINE_REACH_PX)
    coherence = torch.hypot(xx - yy, 2 * xy) / (xx + yy + 1e-5)
    return band[0] * ramp(coherence, LEAST_COHERENCE, FULL_COHERENCE)
