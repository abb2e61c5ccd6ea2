"""Where a patch's own pores lie, and how far apart, where they stand out enough to be counted."""

import numpy as np
import torch
from jaxtyping import Float
from scipy import ndimage
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.models.flex.graph import NEIGHBOURS
from headsmith.models.flex.observation import Observation
from headsmith.models.flex.sidelight import light_gain
from headsmith.models.flex.texture import blurred, filtered, frequencies

PORES_PER_CELL = 1.25
"""How many a square of one pore distance holds."""
PIT_RADII = (0.11, 0.16, 0.23)
"""In pore distances."""
LEAST_RADIUS_PX = 0.8
COUNT_REACH = 2.2
"""The count may differ from the expected one by this factor. At 4 it would find the fine layer."""
FEWEST = 20
SEPARATION = (2.6, 3.4)
"""Standard deviations between the pits and the next strongest spots, at which a count starts to
be believed, and at which it is wholly. Noise and portraits stay under the first."""


def counted_distance(patch: Observation, guess_mm: float) -> float:
    """The pore distance from the pits near a guess, or the guess where they are not distinct."""
    spacing = guess_mm / patch.mm_per_pixel
    contrast = patch.grey / (blurred(patch.grey, 2 * spacing) + 1)
    expected = PORES_PER_CELL * contrast.numel() / spacing**2
    best, pits = SEPARATION[0], None
    for radius in {max(share * spacing, LEAST_RADIUS_PX) for share in PIT_RADII}:
        places, strengths = find_pits(contrast, radius, patch.lean_mm / patch.mm_per_pixel)
        separation, count = _best_cut(strengths, expected)
        if separation > best:
            best, pits = separation, places[:count]
    if pits is None:
        return guess_mm
    trust = min((best - SEPARATION[0]) / (SEPARATION[1] - SEPARATION[0]), 1)
    return guess_mm * (_mean_distance(pits, patch.grey.shape) / spacing) ** trust


def _best_cut(strengths: Float[np.ndarray, " pit"], expected: float) -> tuple[float, int]:
    """By Fisher's criterion, between the strongest and half as many after them."""
    most = min(int(expected * COUNT_REACH), len(strengths))
    counts = np.arange(max(int(expected / COUNT_REACH), FEWEST), most + 1)
    if not len(counts):
        return 0.0, 0
    padded = np.pad(strengths.astype(float), (1, most))
    sums = np.stack([padded, padded**2]).cumsum(1)
    kept = sums[:, counts] / counts
    next_ones = (sums[:, counts + counts // 2] - sums[:, counts]) / (counts // 2)
    variance = kept[1] - kept[0] ** 2 + next_ones[1] - next_ones[0] ** 2
    separations = (kept[0] - next_ones[0]) / np.sqrt(variance.clip(0) + 1e-12)
    return float(separations.max()), int(counts[separations.argmax()])


def _mean_distance(places: Float[np.ndarray, "pit 2"], size: tuple[int, ...]) -> float:
    """To the six nearest, of the pits whose six nearest cannot lie beyond the border."""
    distances = KDTree(places).query(places, range(2, NEIGHBOURS + 2))[0].mean(1)
    room = np.minimum(places, size[::-1] - places).min(1)
    inner = room >= min(1.2 * np.median(distances), np.sort(room)[-4])
    return float(distances[inner].mean())


def find_pits(
    grey: Float[Tensor, "height width"], sigma_px: float, lean_px: Float[Tensor, " 2"]
) -> tuple[Float[np.ndarray, "pit 2"], Float[np.ndarray, " pit"]]:
    """The column and row of each dark spot of about that radius, and its strength, strongest first.

    Strength is the lesser curvature, which a furrow does not have.
    """
    margin = min(int(4 * sigma_px) + 2, min(grey.shape) - 1)
    padded = torch.nn.functional.pad(grey[None], (margin,) * 4, "reflect")[0]
    x, y = frequencies(padded)
    # Undo the side light's shift and its stretch, but leave the mean gain, and so the noise, alone.
    squares = x * x + y * y
    gain = (1 + squares * lean_px.square().sum() / 2).sqrt() / light_gain(x, y, lean_px)
    gain = gain * sigma_px**2 * (-squares * sigma_px**2 / 2).clamp(min=-30).exp()
    mean, stretch, shear = (
        filtered(padded, gain * derivative)[margin:-margin, margin:-margin].numpy()
        for derivative in (-squares, x * x - y * y, 2 * x * y)
    )
    strength = mean - np.hypot(stretch, shear)
    peaks = (strength == ndimage.maximum_filter(strength, 2 * round(sigma_px) + 1)) & (strength > 0)
    rows, columns = np.nonzero(peaks[1:-1, 1:-1])
    rows, columns = rows + 1, columns + 1
    top = strength[rows, columns]
    places = [
        columns + _vertex(strength[rows, columns - 1], top, strength[rows, columns + 1]),
        rows + _vertex(strength[rows - 1, columns], top, strength[rows + 1, columns]),
    ]
    order = np.argsort(-top)
    return np.stack(places, axis=1)[order], top[order]


def _vertex(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the parabola through three samples."""
    return (after - before) / (2 * (2 * top - before - after) + 1e-12)
