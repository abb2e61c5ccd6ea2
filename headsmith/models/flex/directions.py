"""Which way a patch's furrows run: measured outright, and compared as FLEX's section 4.4 does."""

import functools
import math
from dataclasses import dataclass

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from headsmith.models.flex.sidelight import light_gain
from headsmith.models.flex.texture import Spectrum, frequencies, tapered

GABOR_DIRECTIONS = 24
GABOR_WAVELENGTHS_PX = (3.5, 7.0)
"""Half a pore distance and a whole one, at the scale at which patches are compared."""
GABOR_ENVELOPE = 0.7
"""The standard deviation, in wavelengths. It gives each filter about 9 degrees to either side."""

WAVELENGTHS_MM = 2 ** torch.arange(-2, 1.6, 0.5)
"""The bands in which a direction is measured, from 0.25 to 2.8 mm."""
ANGLES = torch.arange(90) * math.pi / 90
HARMONICS = 2.0 * torch.arange(9)
BLUR_RAD = (0.06, 0.19)
"""Of power over the angles: before the light is divided out, and when its peak is sought."""
SHARP_PEAKS = (0.09, 0.7)
"""The weight of the higher harmonics, under a light overhead and one that grazes. They are
noisier than the first, but a light leaves them alone."""


@functools.lru_cache(maxsize=2)
def _gabor_gains(size: torch.Size, device: torch.device) -> Float[Tensor, "frequency direction"]:
    """The power gain of the even and odd Gabor filters of each direction, over both wavelengths."""
    x, y = (axis[..., None] for axis in frequencies(torch.empty(size, device=device)))
    angles = torch.arange(GABOR_DIRECTIONS, device=device) * math.pi / GABOR_DIRECTIONS
    across, along = y * angles.cos() - x * angles.sin(), x * angles.cos() + y * angles.sin()
    gains = torch.zeros_like(across)
    for wavelength in GABOR_WAVELENGTHS_PX:
        away = (across.abs() - 2 * math.pi / wavelength) ** 2 + along**2
        gains += (-away * (GABOR_ENVELOPE * wavelength) ** 2).clamp(min=-30).exp()
    return (gains * _multiplicity(x)).flatten(0, 1)


def _multiplicity(x: Tensor) -> Tensor:
    """A real transform lists half of the plane, but the whole of the line x = 0."""
    return torch.where(x == 0, 0.5, 1.0)


def direction_distribution(
    textures: Float[Tensor, "patch height width"],
) -> Float[Tensor, "patch direction"]:
    """The variance under each Gabor filter, as a share of all (equations 11 and 12).

    By Parseval's theorem it is a weighted sum of the power spectrum, with no convolution.
    """
    values = torch.view_as_real(torch.fft.rfft2(tapered(textures), norm="ortho"))
    power = values[..., 0] ** 2 + values[..., 1] ** 2
    variances = power.flatten(1) @ _gabor_gains(textures.shape[-2:], textures.device) + 1e-9
    return variances / variances.sum(1, keepdim=True)


def jensen_shannon(
    first: Float[Tensor, "*batch bin"], second: Float[Tensor, "*batch bin"]
) -> Float[Tensor, "*batch"]:
    """The divergence in nats, from 0 to ln 2 (equation 13)."""
    middle = (first + second) / 2
    return (first.xlogy(first / middle) + second.xlogy(second / middle)).sum(-1) / 2


@dataclass(frozen=True, eq=False)
class Bands:
    """How the power in each of `WAVELENGTHS_MM` spreads over the directions of its waves."""

    power: Float[Tensor, " band"]
    density: Float[Tensor, " band"]
    """The mean power of one frequency."""
    counts: Float[Tensor, " band"]
    """Of independent frequencies."""
    signal: Float[Tensor, " band"]
    """The share of the power that is not noise."""
    harmonics: Complex[Tensor, "band harmonic"]
    """The mean of exp(i * harmonic * angle), weighted by power."""


def angular_bands(spectrum: Spectrum) -> Bands:
    gains = spectrum.bands(WAVELENGTHS_MM, octaves=0.3) ** 2 * _multiplicity(spectrum.x)
    gains = gains.flatten(1)
    weighted = gains * spectrum.power.flatten()
    power, area = weighted.sum(1) + 1e-12, gains.sum(1) + 1e-12
    turns = torch.atan2(spectrum.y, spectrum.x).reshape(-1, 1) * HARMONICS
    harmonics = torch.complex(weighted @ turns.cos(), weighted @ turns.sin()) / power[:, None]
    counts = area**2 / ((gains**2).sum(1) + 1e-6)
    signal = (1 - spectrum.noise * area / power).clamp(0.01, 1)
    return Bands(power, power / area, counts, signal, harmonics)


def furrow_direction(bands: Bands, lean_mm: Float[Tensor, " 2"]) -> float:
    """In degrees, anticlockwise from x as seen, once the side light is divided out.

    Each band counts by its power, signal and size, and by how much it prefers one direction, so
    blur and noise shift the weight to coarser bands.
    """
    turns = torch.exp(1j * HARMONICS[:, None] * ANGLES)
    smooth = bands.harmonics * torch.exp(-0.5 * (HARMONICS * BLUR_RAD[0]) ** 2)
    spread = (1 + 2 * (smooth[:, 1:] @ turns[1:].conj()).real).clamp(min=0.02)
    waves = 2 * math.pi / WAVELENGTHS_MM[:, None]
    lit = light_gain(waves * ANGLES.cos(), waves * ANGLES.sin(), lean_mm).abs() ** 2
    gain = lit.mean(1, keepdim=True)
    spread = spread / (1 + bands.signal[:, None] * (lit / gain - 1))
    harmonics = (spread / spread.sum(1, keepdim=True)).to(turns.dtype) @ turns.T

    shares = (bands.power / bands.power.max()).sqrt()
    weights = bands.counts**0.65 * bands.signal * shares * harmonics[:, 1].abs()
    grazing = weights @ (1 - 1 / gain[:, 0]) / (weights.sum() + 1e-12)
    matched = SHARP_PEAKS[0] + (SHARP_PEAKS[1] - SHARP_PEAKS[0]) * grazing
    matched = matched * torch.exp(-0.5 * (HARMONICS * BLUR_RAD[1]) ** 2)
    matched[1] = 1
    degrees = torch.arange(0, 180, 0.1)
    peaks = (weights.to(turns.dtype) @ harmonics * matched) @ torch.exp(
        -1j * HARMONICS[:, None] * degrees.deg2rad()
    )
    return (float(degrees[peaks.real.argmax()]) + 90) % 180  # furrows lie across their waves
