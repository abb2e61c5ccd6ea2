"""Where a patch's own pores lie."""

import numpy as np
import torch
from jaxtyping import Float
from scipy import ndimage
from torch import Tensor

from headsmith.models.flex.sidelight import light_gain
from headsmith.models.flex.texture import filtered, frequencies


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
    strength = mean - ROUNDNESS * np.hypot(stretch, shear)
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


ROUNDNESS = 1.0


def _vertex(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the parabola through three samples."""
    return (after - before) / (2 * (2 * top - before - after) + 1e-12)
