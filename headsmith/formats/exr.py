"""Single-channel OpenEXR files, for displacement maps."""

import io

import numpy as np
import OpenEXR
from jaxtyping import Float

CHANNEL = "Y"
"""Readers show a lone channel of this name as grey."""


def exr_bytes(pixels: Float[np.ndarray, "height width"]) -> bytes:
    """As half floats: under 1 mm they err by at most 0.25 microns, in half the bytes.

    Pores hardly compress: ZIP would save 30% of the file, and take three times as long.
    """
    header = {"type": OpenEXR.scanlineimage, "compression": OpenEXR.RLE_COMPRESSION}
    file = io.BytesIO()
    OpenEXR.File(header, {CHANNEL: np.ascontiguousarray(pixels, np.float16)}).write(file)
    return file.getvalue()


def exr_pixels(data: bytes) -> Float[np.ndarray, "height width"]:
    """The inverse of `exr_bytes`, as 32-bit floats."""
    return OpenEXR.File(io.BytesIO(data)).channels()[CHANNEL].pixels.astype(np.float32)
