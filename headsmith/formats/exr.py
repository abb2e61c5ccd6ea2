"""OpenEXR files, for displacement maps and geometry images."""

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
    return _encode(CHANNEL, np.ascontiguousarray(pixels, np.float16), OpenEXR.RLE_COMPRESSION)


def exr_pixels(data: bytes) -> Float[np.ndarray, "height width"]:
    """The inverse of `exr_bytes`, as 32-bit floats."""
    return OpenEXR.File(io.BytesIO(data)).channels()[CHANNEL].pixels.astype(np.float32)


def vector_exr_bytes(pixels: Float[np.ndarray, "height width 3"]) -> bytes:
    """As the R, G and B of full floats: half floats are 0.06 mm apart at a head's size."""
    return _encode("RGB", np.ascontiguousarray(pixels, np.float32), OpenEXR.ZIP_COMPRESSION)


def vector_exr_pixels(data: bytes) -> Float[np.ndarray, "height width 3"]:
    """The inverse of `vector_exr_bytes`."""
    return OpenEXR.File(io.BytesIO(data)).channels()["RGB"].pixels.astype(np.float32)


def _encode(channels: str, pixels: np.ndarray, compression: OpenEXR.Compression) -> bytes:
    header = {"type": OpenEXR.scanlineimage, "compression": compression}
    file = io.BytesIO()
    OpenEXR.File(header, {channels: pixels}).write(file)
    return file.getvalue()
