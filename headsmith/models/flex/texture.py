"""A patch of a photo as plain texture: grey, without its shading, and filtered by frequency.

Pictures are [height width] or batches of them. Frequencies are radians a pixel, x right and y up.
"""

import functools
import math

import numpy as np
import torch
from jaxtyping import Complex, Float, UInt8
from torch import Tensor

from headsmith.formats.srgb import LUMINANCE

SHADING_MM = 1.2
"""The standard deviation of the blur that leaves only the shading of the face's own shape."""
EVENING_MM = 1.6
"""Contrast is evened out over this distance, so that no mole or fold outweighs the skin."""
LOUDEST = 4.0
"""Standard deviations at which evened texture levels off."""
NOISE_FREQUENCY = 2.4
"""Above this, a photo is taken to hold only its sensor's noise."""
FAINTEST = 0.02
"""As a share of the mean power: weaker frequencies are left over from resampling or compression."""


def frequencies(picture: Tensor) -> tuple[Float[Tensor, "1 column"], Float[Tensor, "row 1"]]:
    """The x and y frequencies of `torch.fft.rfft2(picture)`."""
    height, width = picture.shape[-2:]
    x = torch.fft.rfftfreq(width, 0.5 / math.pi, device=picture.device)
    y = -torch.fft.fftfreq(height, 0.5 / math.pi, device=picture.device)
    return x[None], y[:, None]


def filtered(picture: Tensor, gain: Float[Tensor, "..."] | Complex[Tensor, "..."]) -> Tensor:
    """The picture, taken to repeat, with each of its `frequencies` multiplied by a gain."""
    return torch.fft.irfft2(torch.fft.rfft2(picture) * gain, s=picture.shape[-2:])


def blurred(picture: Float[Tensor, "*batch height width"], sigma_px: float) -> Tensor:
    """A Gaussian mean over the pixels that exist. As two matrices, any width costs the same."""
    weights = []
    for size in picture.shape[-2:]:
        places = torch.arange(size, device=picture.device)
        bell = -0.5 * ((places[:, None] - places) / sigma_px) ** 2
        weights.append(bell.clamp(min=-30).softmax(1))
    return weights[0] @ picture @ weights[1].T


def grey_levels(patch: UInt8[np.ndarray, "height width 3"]) -> Float[Tensor, "height width"]:
    """From 0 to 255."""
    return torch.from_numpy(patch @ LUMINANCE)


def resized(grey: Float[Tensor, "height width"], factor: float) -> Tensor:
    """By exactly that factor along both axes, without aliasing."""
    return torch.nn.functional.interpolate(
        grey[None, None], None, factor, "bicubic", antialias=True, recompute_scale_factor=False
    )[0, 0]


def even_texture(grey: Float[Tensor, "*batch height width"], mm_per_pixel: float) -> Tensor:
    """The detail that is finer than shading, with a standard deviation near 1 everywhere."""
    detail = grey - grey.mean((-2, -1), keepdim=True)
    for _ in range(2):  # the second pass takes out curved shading, and slopes at the border
        detail = detail - blurred(detail, SHADING_MM / mm_per_pixel)
    power = blurred(detail**2, EVENING_MM / mm_per_pixel)
    detail = detail / (power + 0.1 * power.mean((-2, -1), keepdim=True) + 1e-4).sqrt()
    return LOUDEST * (detail / LOUDEST).tanh()


def tapered(texture: Tensor, share: float = 0.1) -> Tensor:
    """Faded out over a share of each side, so that the border adds no direction of its own."""
    for axis in (-2, -1):
        size = texture.shape[axis]
        places = (torch.arange(size, device=texture.device) + 0.5) / size
        fade = (torch.minimum(places, 1 - places) / share).clamp(max=1).mul(math.pi / 2).sin() ** 2
        texture = texture * (fade[:, None] if axis == -2 else fade)
    return texture


def ramp(value: Tensor | float, ends: tuple[float, float]) -> float:
    """0 up to the first end, and 1 from the second on."""
    return min(max((float(value) - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


def band(radius: Tensor, centre: Tensor | float, octaves: float) -> Tensor:
    """The gain of a log-Gabor filter, whose standard deviation is in octaves."""
    away = (radius.clamp(min=1e-6) / centre).log2() / octaves
    return (-0.5 * away**2).clamp(min=-30).exp()


class Spectrum:
    """The Fourier transform of one patch's even texture."""

    def __init__(self, grey: Float[Tensor, "height width"], mm_per_pixel: float) -> None:
        self.mm_per_pixel = mm_per_pixel
        self.texture = even_texture(grey, mm_per_pixel)
        self.x, self.y = frequencies(grey)
        self.radius = torch.hypot(self.x, self.y)
        self.values = torch.fft.rfft2(tapered(self.texture), norm="ortho")
        self.power = self.values.abs() ** 2
        # The median of an exponential distribution is ln 2 of its mean.
        self.noise = self.power[self.radius > NOISE_FREQUENCY].median() / math.log(2)

    def bands(self, wavelengths_mm: Tensor, octaves: float) -> Float[Tensor, "band row column"]:
        """Gains that are the same in every direction, so the corners are left out."""
        centres = 2 * math.pi * self.mm_per_pixel / wavelengths_mm[:, None, None]
        return band(self.radius, centres, octaves) * (self.radius < math.pi)

    def picture(self, values: Complex[Tensor, "*batch row column"]) -> Tensor:
        return torch.fft.irfft2(values, s=self.texture.shape, norm="ortho")

    @functools.cached_property
    def whitened(self) -> Complex[Tensor, "row column"]:
        """With the same power wherever it stands above the noise, so that only shapes are left."""
        centred = torch.fft.fftshift(self.power, 0)[None]
        smooth = torch.nn.functional.avg_pool2d(centred, 5, 1, 2, count_include_pad=False)
        smooth = torch.fft.ifftshift(smooth[0], 0) + FAINTEST * self.power.mean() + 1e-12
        return self.values * ((1 - self.noise / smooth).clamp(min=0.03) / smooth).sqrt()
