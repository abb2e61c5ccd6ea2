"""What is measured in a patch before any network sees it."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float, UInt8
from PIL import Image
from torch import Tensor

from headsmith.models.flex.confidence import pore_confidence
from headsmith.models.flex.directions import WAVELENGTHS_MM, angular_bands, furrow_direction
from headsmith.models.flex.sidelight import side_light, third_moments
from headsmith.models.flex.texture import Spectrum, grey_levels

FINEST_MM_PER_PIXEL = 0.06
"""Finer patches are reduced to this, at which the closest pores lie 7 pixels apart."""
MAX_MEASURED_PX = 320**2
"""Of a larger patch, this many pixels about its centre are measured."""


@dataclass(frozen=True, eq=False)
class Observation:
    pixels: UInt8[np.ndarray, "height width 3"]
    """The part that was measured, at the scale at which it was."""
    mm_per_pixel: float
    grey: Float[Tensor, "height width"]
    confidence: float
    direction_deg: float
    lean_mm: Float[Tensor, " 2"]
    """Of the light: see `sidelight`."""
    noise_share: float
    """Of the texture's variance."""
    grain_mm: float
    """The wavelength about which the texture's slopes are strongest."""
    pit_clarity: float
    """In standard errors."""


def observe(patch: UInt8[np.ndarray, "height width 3"], mm_per_pixel: float) -> Observation:
    """It works on the CPU."""
    pixels, mm_per_pixel = _measured_part(patch, float(mm_per_pixel))
    # A copy, since observations are told apart by identity.
    return replace(_observed(pixels.tobytes(), pixels.shape, mm_per_pixel))


@functools.lru_cache(maxsize=32)
def _observed(data: bytes, shape: tuple[int, ...], mm_per_pixel: float) -> Observation:
    """A head's patches are looked at when they are chosen, and again when they are recovered."""
    pixels = np.frombuffer(data, np.uint8).reshape(shape).copy()
    grey = grey_levels(pixels)
    spectrum = Spectrum(grey, mm_per_pixel)
    bands, moments = angular_bands(spectrum), third_moments(spectrum)
    confidence = pore_confidence(grey, spectrum, bands, moments)
    lean_mm = side_light(spectrum, moments) * mm_per_pixel if confidence else torch.zeros(2)
    noise_share = float(spectrum.noise / (spectrum.power.mean() + 1e-12))
    direction_deg = furrow_direction(bands, lean_mm)
    weights = (bands.power * bands.signal / bands.power.max() / WAVELENGTHS_MM) ** 2
    grain_mm = math.exp(weights @ WAVELENGTHS_MM.log() / weights.sum())
    found = (confidence, direction_deg, lean_mm, noise_share, grain_mm, moments.clarity)
    return Observation(pixels, mm_per_pixel, grey, *found)


def _measured_part(patch: np.ndarray, mm_per_pixel: float) -> tuple[np.ndarray, float]:
    """As nearly square as the patch allows."""
    step = max(FINEST_MM_PER_PIXEL / mm_per_pixel, 1)
    height, width = (int(side / step) for side in patch.shape[:2])
    longest = MAX_MEASURED_PX // min(height, width, math.isqrt(MAX_MEASURED_PX))
    longest = min(longest, 4 * min(height, width))
    height, width = min(height, longest), min(width, longest)
    top, left = (patch.shape[0] - height * step) // 2, (patch.shape[1] - width * step) // 2
    top, left = max(top, 0), max(left, 0)
    bottom, right = min(top + height * step, len(patch)), min(left + width * step, patch.shape[1])
    part = Image.fromarray(patch).resize(
        (width, height), Image.Resampling.LANCZOS, (left, top, right, bottom)
    )
    return np.array(part), mm_per_pixel * step
