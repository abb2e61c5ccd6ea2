"""Maps and previews as PNG and JPEG, written from bare pixels so that they carry no metadata."""

import io
import zlib

import numpy as np
from jaxtyping import UInt8
from PIL import Image

Pixels = UInt8[np.ndarray, "height width *channel"]


def png_bytes(pixels: Pixels) -> bytes:
    """On skin, run-length coding is as small as zlib's default, and several times as fast."""
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG", compress_level=1, compress_type=zlib.Z_RLE)
    return file.getvalue()


def jpeg_bytes(pixels: Pixels, quality: int = 90) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    return file.getvalue()


def png_pixels(data: bytes) -> Pixels:
    """The inverse of `png_bytes`."""
    with Image.open(io.BytesIO(data), formats=["PNG"]) as image:
        return np.array(image)
