"""From the light that reaches a camera to its picture."""

import functools

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor
from torch.nn.functional import pad

from headsmith.formats.srgb import linear_to_bytes
from headsmith.schemas.synth import Sensor

KNEE = 0.65
"""Above this, highlights roll off towards white."""


def developed(
    light: Float[Tensor, "size size 3"], sensor: Sensor, random: np.random.Generator
) -> UInt8[np.ndarray, "size size 3"]:
    """Blur, vignette, gain, shot and read noise, and a tone curve. The result is sRGB."""
    planes = _blurred(light.cpu().permute(2, 0, 1).contiguous(), sensor.blur_px)
    planes *= 1 - sensor.vignette * _corners(len(light))
    planes *= torch.tensor(sensor.gain)[:, None, None]
    spread = (planes.clamp_(min=0) * sensor.shot_noise**2 + sensor.read_noise**2).sqrt_()
    generator = torch.Generator().manual_seed(int(random.integers(2**63)))
    planes.addcmul_(spread, torch.randn(planes.shape, generator=generator))
    over = (planes - KNEE).clamp_(min=0)
    planes -= over * over / (over + (1 - KNEE))
    return np.ascontiguousarray(linear_to_bytes(planes.numpy()).transpose(1, 2, 0))


@functools.lru_cache(maxsize=2)
def _corners(size: int) -> Float[Tensor, "size size"]:
    squares = torch.linspace(-1, 1, size) ** 2
    return (squares + squares[:, None]) / 2


def _blurred(planes: Float[Tensor, "3 size size"], blur_px: float) -> Float[Tensor, "3 size size"]:
    size = planes.shape[1]
    reach = min(round(2 * blur_px), size - 1)
    if reach == 0:
        return planes
    weights = (torch.arange(-reach, reach + 1) / blur_px).square().div(-2).softmax(0).tolist()
    planes = pad(planes, (reach,) * 4, "replicate")
    for axis in (1, 2):
        total = torch.zeros_like(planes.narrow(axis, 0, size))
        for tap, weight in enumerate(weights):
            total.add_(planes.narrow(axis, tap, size), alpha=weight)
        planes = total
    return planes
