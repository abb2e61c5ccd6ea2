"""The plain ways to measure a patch: a structure tensor, and counting local minima."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

SMOOTHINGS_MM = (0.06, 0.1, 0.15, 0.22)
"""Each baseline is scored at whichever of these suits a set of patches best."""


def structure_tensor_deg(pixels: np.ndarray, sigma_px: float) -> float:
    grey = pixels.mean(2)
    right, down = (ndimage.gaussian_filter(grey, sigma_px, order) for order in ((0, 1), (1, 0)))
    return float(np.angle(((right - 1j * down) ** 2).sum(), deg=True) / 2 + 90) % 180


def local_minima_px(pixels: np.ndarray, sigma_px: float) -> float:
    """The mean distance to the six nearest, among minima darker than their surroundings."""
    grey = pixels.mean(2)
    detail = ndimage.gaussian_filter(grey, sigma_px) - ndimage.gaussian_filter(grey, 6 * sigma_px)
    lowest = detail == ndimage.minimum_filter(detail, 2 * round(1.5 * sigma_px) + 1)
    points = np.argwhere(lowest & (detail < -0.5 * detail.std()))
    inner = points[(np.abs(points / grey.shape - 0.5) < 0.38).all(1)]
    return float(KDTree(points).query(inner, range(2, 8))[0].mean())


def turn_deg(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """Between directions, for which 180 degrees is 0."""
    return np.abs((np.subtract(first, second) + 90) % 180 - 90)
