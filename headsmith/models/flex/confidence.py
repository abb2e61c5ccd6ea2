"""How surely a patch shows skin's own relief, and not a blank surface or the camera's noise.

However it is blurred or compressed, sensor noise is as often bright as dark, prefers no direction,
and has equal power at all long wavelengths. Skin breaks at least one of these rules.
"""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.flex.directions import WAVELENGTHS_MM, Bands
from headsmith.models.flex.sidelight import Moments
from headsmith.models.flex.texture import SHADING_MM, Spectrum, blurred

PORE_WAVELENGTHS_MM = (0.45, 2.1)
MIDDLE, LONGEST = 4, 7
"""The bands at 1 mm and at 2.8 mm."""
SHORTEST_PX = 3.3
"""Shorter waves are shaped more by the sensor's mosaic and by compression than by the scene."""
SKEW_TOLERANCE = 0.03
"""The third moment that a tone curve may give to noise."""
DIRECTION_TOLERANCES = (0.11, 0.02)
"""The preference that noise may have for the picture's axes, as JPEG's tables are not symmetric,
and for the diagonals."""
MOTTLE_TOLERANCE = 0.15
"""As a share of the blur's slope: a band is wide, so a steep fall within it seems to bend."""
MOTTLE_SLOPES = (0.0, 0.5)
"""Mottle counts in full from this slope on. Under white noise it is no sign of pores."""
OVERLAP = 1.25
"""A factor on the variance of a sum over bands, as neighbours share frequencies."""
EVIDENCE = (2.3, 8.0)
"""Standard errors at which the confidence leaves 0, and at which it reaches 1."""
CONTRAST_LEVELS = (0.25, 1.05)
"""Contrast at the scale of pores, in grey levels of 255, at which evidence starts to count, and at
which it counts in full. Rounding and compression leave patterns of their own below that."""
ABOVE_NOISE = (1.3, 2.0)
"""The strongest power at that scale over that of the finest noise, for a ceiling of 0 and of 1."""
SHARPNESS = (0.035, 0.2)
"""Likewise for the power at a wavelength of 1 mm over that at 2.8 mm."""
UNCLIPPED = (0.5, 0.9)
"""Likewise for the share of pixels that are neither black nor white."""


def pore_confidence(
    grey: Float[Tensor, "height width"], spectrum: Spectrum, bands: Bands, moments: Moments
) -> float:
    """From 0 to 1: the evidence against noise, held down by whatever would hide the pores."""
    shortest_mm = max(PORE_WAVELENGTHS_MM[0], SHORTEST_PX * spectrum.mm_per_pixel)
    usable = WAVELENGTHS_MM.gt(shortest_mm) & WAVELENGTHS_MM.lt(PORE_WAVELENGTHS_MM[1])
    if usable.sum() < 3:
        return 0.0
    # Put back what the two passes that remove shading took from long waves.
    kept = 1 - torch.exp(-0.5 * (2 * math.pi * SHADING_MM / WAVELENGTHS_MM) ** 2)
    density = bands.density / kept**4
    evidence = math.hypot(_skew(moments), _direction(bands, usable), _mottle(bands, density))
    fine, coarse = (blurred(grey, mm / spectrum.mm_per_pixel) for mm in (0.08, 0.3))
    contrast = 1.48 * (fine - coarse).abs().median()
    above = (density[MIDDLE] - spectrum.noise).clamp(min=0) / density[LONGEST]
    return min(
        _ramp(evidence * _ramp(contrast, CONTRAST_LEVELS), EVIDENCE),
        _ramp(density[usable].max() / (spectrum.noise + 1e-12), ABOVE_NOISE),
        _ramp(above, SHARPNESS),
        _ramp(((grey > 2) & (grey < 253)).float().mean(), UNCLIPPED),
    )


def _ramp(value: Tensor | float, ends: tuple[float, float]) -> float:
    return min(max((float(value) - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


def _beyond_chance(squares: Tensor, chance: float) -> float:
    return float((squares - chance).clamp(min=0).sqrt())


def _skew(moments: Moments) -> float:
    """Pits are dark, or lopsided."""
    squares = moments.values**2 / (moments.errors**2 + SKEW_TOLERANCE**2)
    return _beyond_chance(squares.sum(1).max(), 3)


def _direction(bands: Bands, usable: Tensor) -> float:
    """Furrows run one way."""
    preference = torch.view_as_real(bands.harmonics[usable, 1])
    variances = 0.5 / bands.counts[usable, None] + torch.tensor(DIRECTION_TOLERANCES) ** 2
    squares = ((preference / variances.sqrt()).sum(0) ** 2).sum() / usable.sum()
    return _beyond_chance(squares / OVERLAP, 1)


def _mottle(bands: Bands, density: Float[Tensor, " band"]) -> float:
    """Blurred noise has log power = a - b * frequency ** 2. Skin has more at long wavelengths."""
    logs, squares = density.log(), WAVELENGTHS_MM**-2
    slope = ((logs[MIDDLE] - logs[MIDDLE - 1]) / (squares[MIDDLE - 1] - squares[MIDDLE])).clamp(
        min=0
    )
    excess = (logs + slope * squares)[-2:].mean() - (logs + slope * squares)[MIDDLE]
    variance = (
        1 / bands.counts[-2:].sum() + 2 / bands.counts[MIDDLE] + (MOTTLE_TOLERANCE * slope) ** 2
    )
    return float(excess.clamp(min=0) / (OVERLAP * variance).sqrt()) * _ramp(slope, MOTTLE_SLOPES)
