"""Detail rendering in UV space: a photo's shading with a displacement map, over that without.

A rise along the normal turns the normal by its gradient, which the photo's light then shades
(Feng et al. 2021, eqs. 10 and 11). The coarse model is frozen, so each texel's answer to a slope is
worked out once. A furrow's floor is also darkened, as in `wrinkles.relief`: under light from the
front, slopes alone cannot tell a furrow from a ridge.
"""

import math

import torch
from jaxtyping import Float
from torch import Tensor
from torch.fft import fftfreq, irfft2, rfft2, rfftfreq
from torch.nn.functional import interpolate, normalize

from headsmith.render.shading import diffuse_transfer
from headsmith.schemas.detail import WrinkleSettings

Maps = Float[Tensor, "photo 1 size size"]

CAVITY = WrinkleSettings().cavity
DIMMEST = 0.3
"""Of the face's mean shading. In deeper shadow, the fitted light says little about slopes."""
PROBE_SLOPE = 0.3
MIRRORED_RESPONSE = (-1, 1, 1, 1, 1)


def shading_response(
    places: Float[Tensor, "half half 3"],
    normals: Float[Tensor, "half half 3"],
    light: Float[Tensor, " 9"],
) -> Float[Tensor, "5 half half"]:
    """The change of log brightness for a map of twice this size.

    The planes are factors on its rise to the right and downwards, on their squares, and on how far
    it stands above its surroundings.
    """
    down, right = (step / 2 for step in torch.gradient(places, dim=(0, 1)))
    xx, xy, yy = (
        (a * b).sum(-1, keepdim=True) for a, b in ((right, right), (right, down), (down, down))
    )
    # The floor keeps slopes finite in the gutter and the openings, where the surface stands still.
    floor = 0.01 * xx.median()
    xx, yy = xx + floor, yy + floor
    determinant = xx * yy - xy**2
    texel_mm = determinant**0.25
    step = PROBE_SLOPE * texel_mm
    turns = torch.stack([yy * right - xy * down, xx * down - xy * right]) * step / determinant

    def shading(turn: Tensor | float) -> Tensor:
        return diffuse_transfer(normalize(normalize(normals, dim=-1) + turn, dim=-1)) @ light

    flat, rising, falling, step = shading(0.0), shading(-turns), shading(turns), step[..., 0]
    changes = torch.cat([(rising - falling) / step, (rising + falling - 2 * flat) / step**2]) / 2
    level = flat.clamp(min=DIMMEST * float(flat.mean().abs()) + 1e-6)
    return torch.cat([changes / level, CAVITY / texel_mm[None, ..., 0]])


def enlarged(
    response: Float[Tensor, "photo 5 half half"], size: int
) -> Float[Tensor, "photo 5 size size"]:
    return response if response.shape[-1] == size else interpolate(response, size, mode="bilinear")


def render_detail(displacement_mm: Maps, response: Float[Tensor, "photo 5 half half"]) -> Maps:
    """As a logarithm. The response may have been `enlarged` already."""
    size, device = displacement_mm.shape[2:], displacement_mm.device
    by_x, by_y, by_xx, by_yy, cavity = enlarged(response, size[0]).split(1, 1)
    cycles = torch.hypot(fftfreq(size[0], device=device)[:, None], rfftfreq(size[1], device=device))
    prominence = irfft2(rfft2(displacement_mm) * (2 * math.pi * cycles))
    y, x = torch.gradient(displacement_mm, dim=(2, 3))
    return x * (by_x + by_xx * x) + y * (by_y + by_yy * y) + cavity * prominence
