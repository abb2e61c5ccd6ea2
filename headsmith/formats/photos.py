"""Photo files to upright 8-bit sRGB pixels."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pillow_heif
from jaxtyping import UInt8
from PIL import ExifTags, Image, UnidentifiedImageError

from headsmith.errors import InputError
from headsmith.formats.colour import srgb_converter
from headsmith.formats.exif import focal_length_px, read_exif
from headsmith.formats.signatures import FORMAT_NAMES, SIGNATURE_BYTES, photo_format

MAX_PIXELS = 200_000_000
STRIP_PIXELS = 2_000_000
"""Colour is converted this many pixels at a time, so that a large photo is never held thrice."""

# Pillow's own guard stops at 179 megapixels, and can only be set for the whole process.
if Image.MAX_IMAGE_PIXELS is not None:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)


@dataclass(frozen=True, eq=False)
class Photo:
    """A photo at its full size, upright, in sRGB."""

    pixels: UInt8[np.ndarray, "height width 3"]
    focal_length_px: float | None = None
    """From EXIF, when that can be trusted to describe these pixels."""


def read_photo(source: bytes | str | Path, name: str | None = None) -> Photo:
    """Decode a JPEG, PNG, WebP, HEIC or TIFF photo, told apart by content and not by name.

    Raises `InputError`, with `name` (by default the path) and the cause.
    """
    name = name or ("photo" if isinstance(source, bytes) else str(source))
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as file:
            return decode_photo(file)
    except OSError as error:
        raise InputError(f"{name}: the file cannot be read ({error.strerror})") from error
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def decode_photo(file: BinaryIO) -> Photo:
    """`read_photo` for an open file. An `InputError` gives only the cause."""
    start = file.read(SIGNATURE_BYTES)
    file.seek(0)
    if not start:
        raise InputError("the file is empty")
    kind = photo_format(start)
    if kind is None:
        raise InputError(f"the file is not a {FORMAT_NAMES} photo")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _decode_heif(file) if kind == "HEIC" else _decode_with_pillow(file, kind)
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError as error:
        raise _too_large("the photo") from error
    except UnidentifiedImageError as error:
        raise InputError(
            f"the {kind} file is cut off, damaged, or of a kind that cannot be decoded"
        ) from error
    except Exception as error:  # on damaged data the decoders raise nearly every built-in type
        cause = " ".join(str(error).split())
        raise InputError(f"the {kind} file is cut off or damaged ({cause})") from error


def _decode_with_pillow(file: BinaryIO, kind: str) -> Photo:
    with Image.open(file, formats=[kind.upper()]) as image:
        _check_size(*image.size)
        image.load()
        # Read after loading, by which time Pillow has turned a TIFF upright and dropped its tag.
        exif = read_exif(image)
        convert = srgb_converter(image)
        pixels = _assemble(
            image.size,
            exif.get(ExifTags.Base.Orientation),
            lambda top, bottom: convert(image.crop((0, top, image.width, bottom))),
        )
        return Photo(pixels, focal_length_px(exif, *image.size))


def _decode_heif(file: BinaryIO) -> Photo:
    """libheif applies the container's rotation, which EXIF only repeats."""
    heif = pillow_heif.open_heif(file, convert_hdr_to_8bit=True)
    _check_size(*heif.size)
    decoded = np.asarray(heif)

    def strip(top: int, bottom: int) -> Image.Image:
        image = Image.fromarray(decoded[top:bottom])
        image.info.update(heif.info)
        return image

    sample = strip(0, 1)
    convert = srgb_converter(sample)
    pixels = _assemble(heif.size, 1, lambda top, bottom: convert(strip(top, bottom)))
    return Photo(pixels, focal_length_px(read_exif(sample), *heif.size))


def _assemble(
    size: tuple[int, int], orientation: object, strip: Callable[[int, int], Image.Image]
) -> UInt8[np.ndarray, "height width 3"]:
    """Write the stored rows, a strip at a time, to where the EXIF orientation puts them."""
    width, height = size
    sideways = orientation in (5, 6, 7, 8)
    upright = np.empty((width, height, 3) if sideways else (height, width, 3), np.uint8)
    stored = upright.transpose(1, 0, 2) if sideways else upright
    if orientation in (3, 4, 6, 7):
        stored = stored[::-1]
    if orientation in (2, 3, 7, 8):
        stored = stored[:, ::-1]
    rows = max(1, STRIP_PIXELS // width)
    for top in range(0, height, rows):
        bottom = min(top + rows, height)
        stored[top:bottom] = np.asarray(strip(top, bottom))
    return upright


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise _too_large(f"the photo, at {width} x {height} pixels,")


def _too_large(subject: str) -> InputError:
    return InputError(f"{subject} is above the limit of {MAX_PIXELS // 10**6} megapixels")
