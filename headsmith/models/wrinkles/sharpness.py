"""Whether a photo resolves what is as small as a pore."""

import numpy as np
from jaxtyping import Float, UInt8
from scipy import ndimage

from headsmith.formats.srgb import LUMINANCE, bytes_to_linear
from headsmith.models.landmarks.crops import Pyramid, Square

PORE_BAND_MM = (0.1, 0.25)
"""The two Gaussians between which a pore has its contrast."""
BROAD = 4
"""Sharpness is the contrast in that band, over that in one so many times as broad."""
EYE_SIDE_MM, EYE_PX = 42.0, 336


def pore_contrast(
    square: UInt8[np.ndarray, "side side 3"], mm_per_pixel: float
) -> tuple[float, float]:
    """The contrast of log brightness at the scale of pores, and the patch's sharpness.

    They rest on medians, so that one hair or glint does not make a soft patch pass for sharp.
    """
    bands = _bands(np.log(bytes_to_linear(square) @ LUMINANCE + 0.01), mm_per_pixel)
    fine, broad = np.median(np.abs(bands), axis=(1, 2)).tolist()
    return fine, fine / max(broad, 1e-6)


def eye_sharpness(pyramid: Pyramid, centre: Float[np.ndarray, " 2"], px_per_mm: float) -> float:
    """The sharpness of lashes, lids and brow, without the camera's noise.

    On bare skin, noise in a blurred photo passes for pores. Here it does not, as it is the same
    everywhere, while edges are few and strong.
    """
    crop = pyramid.crop(Square(*centre.tolist(), EYE_SIDE_MM * px_per_mm), EYE_PX)
    bands = _bands(np.asarray(crop, np.float32) @ LUMINANCE, EYE_SIDE_MM / EYE_PX)
    tiles = np.square(bands).reshape(2, 14, EYE_PX // 14, 14, -1).mean((2, 4)).reshape(2, -1)
    fine, broad = (tiles.mean(1) - np.median(tiles, axis=1)).clip(1e-6)
    return float(np.sqrt(fine / max(broad, 1e-2)))


def _bands(
    plane: Float[np.ndarray, "height width"], mm_per_pixel: float
) -> Float[np.ndarray, "2 height width"]:
    sigmas_px = np.outer([1, BROAD], PORE_BAND_MM) / mm_per_pixel
    blurs = np.array(
        [[ndimage.gaussian_filter(plane, s, truncate=3) for s in row] for row in sigmas_px]
    )
    return blurs[:, 0] - blurs[:, 1]
