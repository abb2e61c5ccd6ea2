"""Filters for single-precision planes in UV space."""

import math

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad

Plane = Float[Tensor, "height width"]
Planes = Float[Tensor, "plane height width"]


def ramp(values: Tensor, zero: float | Tensor, one: float | Tensor) -> Tensor:
    return ((values - zero) / (one - zero)).clamp(0, 1)


def resized(planes: Planes, size: tuple[int, ...]) -> Planes:
    return interpolate(planes[None], size, mode="bilinear")[0]


def blurred(planes: Planes, sigma_px: float) -> Planes:
    """A Gaussian blur whose cost does not grow with its width: wide ones run on fewer texels."""
    if sigma_px > 3:
        return resized(blurred(avg_pool2d(planes, 2), sigma_px / 2), planes.shape[1:])
    reach = math.ceil(2.5 * sigma_px)
    taps = torch.softmax(-0.5 * (torch.arange(-reach, reach + 1) / sigma_px) ** 2, 0).tolist()
    for axis, padding in ((2, (reach, reach, 0, 0)), (1, (0, 0, reach, reach))):
        padded, planes = pad(planes, padding, "replicate"), torch.zeros_like(planes)
        for offset, tap in enumerate(taps):
            planes.add_(padded.narrow(axis, offset, planes.shape[axis]), alpha=tap)
    return planes


def masked_blur(planes: Planes, weights: Plane, sigma_px: float) -> Planes:
    """The local mean of what has weight."""
    weights = weights[None] + 1e-6
    sums = blurred(torch.cat([planes * weights, weights]), sigma_px)
    return sums[:-1] / sums[-1]
