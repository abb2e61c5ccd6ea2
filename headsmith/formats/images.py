"""Maps and previews as PNG and JPEG, written from bare pixels so that they carry no metadata."""

import io
import struct

import numpy as np
from isal import isal_zlib
from jaxtyping import UInt8
from PIL import Image

Pixels = UInt8[np.ndarray, "height width *channel"]

PNG_FILTER_UP = 2
PNG_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
"""By the number of channels."""


def png_bytes(pixels: Pixels) -> bytes:
    """Each row is stored as its difference from the one above, and run-length coded.

    Pillow tries every filter on every row, which on skin takes three times as long to save 6%.
    """
    if pixels.dtype != np.uint8:
        raise ValueError(f"pixels must be uint8, not {pixels.dtype}")
    height, width = pixels.shape[:2]
    rows = pixels.reshape(height, -1)
    filtered = np.full((height, 1 + rows.shape[1]), PNG_FILTER_UP, np.uint8)
    filtered[:, 1:] = rows
    filtered[1:, 1:] -= rows[:-1]
    colour_type = PNG_COLOUR_TYPES[rows.shape[1] // width]
    parts = [b"\x89PNG\r\n\x1a\n"]
    for kind, data in (
        (b"IHDR", struct.pack(">IIBB3x", width, height, 8, colour_type)),
        (b"IDAT", isal_zlib.compress(filtered.data, 1)),
        (b"IEND", b""),
    ):
        check = isal_zlib.crc32(data, isal_zlib.crc32(kind))
        parts += [struct.pack(">I", len(data)), kind, data, struct.pack(">I", check)]
    return b"".join(parts)


def jpeg_bytes(pixels: Pixels, quality: int = 90) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    return file.getvalue()


def png_pixels(data: bytes) -> Pixels:
    """The inverse of `png_bytes`."""
    with Image.open(io.BytesIO(data), formats=["PNG"]) as image:
        return np.array(image)
