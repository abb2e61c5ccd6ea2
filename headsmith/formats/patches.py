"""Patches of skin with a scale: reading one, and whether it can be used."""

import math

import numpy as np
from jaxtyping import UInt8

from headsmith.errors import InputError, UsageError
from headsmith.formats.photos import decode_photo
from headsmith.formats.sources import SourceFile
from headsmith.store.locations import Location

MIN_SIDE_PX = 32
MIN_SIDE_MM = 4.0
"""Four pores of an ordinary cheek, side by side."""
MAX_SIDE_PX = 8192
MAX_SIDE_MM = 256.0
"""Longer than a face. The closest pores would then number two million."""


def read_patch(source: Location, mm_per_pixel: float) -> UInt8[np.ndarray, "height width 3"]:
    """A photo of any format as sRGB. It raises as `check_patch` does, and names the file."""
    check_scale(mm_per_pixel)
    if not source.is_web and (source.info() or {}).get("type") != "file":
        raise UsageError(f"There is no file at {source}. Give one picture of skin.")
    try:
        with SourceFile(str(source), source).open() as (file, _):
            pixels = decode_photo(file).pixels
        check_patch(pixels, mm_per_pixel)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    return pixels


def check_scale(mm_per_pixel: float) -> None:
    if not (math.isfinite(mm_per_pixel) and mm_per_pixel > 0):
        raise UsageError(
            f"The scale, --mm-per-pixel, must be a finite number above 0, not {mm_per_pixel:g}."
        )


def check_patch(pixels: np.ndarray, mm_per_pixel: float) -> None:
    """Raises `UsageError` for the scale, and `InputError` for the patch."""
    check_scale(mm_per_pixel)
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] != 3:
        raise InputError(f"a patch is uint8 [height width 3], not {pixels.dtype} {pixels.shape}")
    height, width = pixels.shape[:2]
    short, long = sorted((height, width))
    size = (
        f"{width} x {height} pixels, or {width * mm_per_pixel:.4g} x {height * mm_per_pixel:.4g} mm"
    )
    if short < MIN_SIDE_PX or short * mm_per_pixel < MIN_SIDE_MM:
        raise InputError(
            f"the patch is too small: it is {size}, and each side needs at least "
            f"{MIN_SIDE_PX} pixels and {MIN_SIDE_MM:g} mm. Check the scale, or cut a larger one"
        )
    if long > MAX_SIDE_PX or long * mm_per_pixel > MAX_SIDE_MM:
        raise InputError(
            f"the patch is too large: it is {size}, and no side may pass "
            f"{MAX_SIDE_PX} pixels or {MAX_SIDE_MM:g} mm. Check the scale, or crop it"
        )
