"""From which side a patch is lit, read from the shapes of its pits.

Under any light a pit is dark. A light from the side adds a bright wall and a dark one:
brightness = height + lean . gradient(height). That strengthens every wave that runs towards the
light, which looks like furrows across it. Power alone cannot tell the two apart. Phase can, and
third moments measure phase.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Complex, Float
from scipy.interpolate import CubicSpline
from torch import Tensor

from headsmith.models.flex.texture import Spectrum

WAVELENGTHS_MM = torch.tensor([0.35, 0.6, 1.0, 1.8])
TILES = 6
"""Along each side. The scatter between tiles gives a moment's standard error."""
SURE = 2.7
"""Standard errors of lopsidedness at which half of the measured lean is believed."""
CLEAR_SKEW = 0.16
"""Likewise for the skew that is left when the lean is undone."""
SHARE_LIT = 0.9
"""Pigment has no walls, so the texture as a whole leans a little less than its pits."""
PHASES = np.linspace(0, 1.35, 7)
"""Tried for the pits' own wavelength, from a light overhead to one that grazes."""


@dataclass(frozen=True, eq=False)
class Moments:
    """In each band, the skew towards bright, and the lopsidedness along x and y."""

    values: Float[Tensor, "band 3"]
    errors: Float[Tensor, "band 3"]
    frequencies: Float[Tensor, " band"]
    """Where each band's power lies, in radians a pixel."""


def third_moments(spectrum: Spectrum) -> Moments:
    """Of the monogenic signal: the whitened texture and its Riesz transform. Noise has none."""
    bands = spectrum.bands(WAVELENGTHS_MM, octaves=0.8) * spectrum.whitened
    turn = 1j / spectrum.radius.clamp(min=1e-6)
    parts = spectrum.picture(
        torch.stack([bands, bands * (turn * spectrum.x), bands * (turn * spectrum.y)], dim=1)
    )
    energy = (parts**2).sum(1, keepdim=True)
    scale = energy.mean((2, 3))[..., None] ** 1.5 + 1e-20
    tiles = torch.nn.functional.adaptive_avg_pool2d(parts * energy, TILES).flatten(2) / scale
    power = bands.abs() ** 2 + 1e-20
    middles = (power * spectrum.radius).sum((1, 2)) / power.sum((1, 2))
    return Moments(tiles.mean(2), tiles.std(2) / TILES + 1e-6, middles)


def side_light(spectrum: Spectrum, moments: Moments) -> Float[Tensor, " 2"]:
    """The lean, in pixels along x and y. It is near 0 where the pits are not clearly lopsided."""
    trust = ((moments.values / moments.errors) ** 2).sum(1) ** 2 + 1e-12
    trust = trust / trust.sum()
    lopsided, error = trust @ moments.values[:, 1:], trust @ moments.errors[:, 1:].mean(1)
    frequency = (trust @ moments.frequencies.log()).exp()
    sign = (trust @ moments.values[:, 0]).sign()  # glints can outweigh the pits
    towards = -sign * lopsided / (lopsided.norm() + 1e-12) / frequency

    # The right lean, once undone, leaves round pits, and so the most skewed picture.
    wavelength_mm = 2 * math.pi * spectrum.mm_per_pixel / frequency
    pits = spectrum.bands(wavelength_mm[None], octaves=1.2) * spectrum.whitened
    gains = light_gain(
        spectrum.x, spectrum.y, torch.tensor(PHASES).float().tan()[:, None] * towards
    )
    pictures = spectrum.picture(pits * gains.sgn().conj())
    skews = sign * (pictures**3).mean((1, 2)) / (pictures.std() ** 3 + 1e-20)
    between = np.linspace(0, PHASES[-1], 100)
    phase = between[CubicSpline(PHASES, skews.numpy())(between).argmax()]
    sureness = _sure(lopsided.norm() / error / SURE) * _sure(skews.max() / CLEAR_SKEW)
    return towards * SHARE_LIT * math.tan(phase * sureness)


def _sure(ratio: Tensor) -> float:
    return float(1 - 1 / (1 + ratio**4))


def light_gain(
    x: Tensor, y: Tensor, leans: Float[Tensor, "*batch 2"]
) -> Complex[Tensor, "*batch row column"]:
    """What takes height to brightness, at the frequencies `x` and `y`."""
    return 1 + 1j * (leans[..., 0, None, None] * x + leans[..., 1, None, None] * y)
