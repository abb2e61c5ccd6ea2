"""A scan's colour textures: where they are, how they lie on it, and their pixels."""

import io
import math
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from jaxtyping import Float, UInt8
from PIL import Image, UnidentifiedImageError

from headsmith.errors import InputError
from headsmith.formats.colour import srgb_converter
from headsmith.formats.photos import STRIP_PIXELS
from headsmith.formats.scans.siblings import opened
from headsmith.formats.sources import SourceFile
from headsmith.text import shown

FORMATS = ("JPEG", "PNG", "WEBP", "TIFF", "BMP", "PPM", "TGA")
LARGEST_SIDE_PX = 16384
TEXEL_BUDGET = 8192**2
"""Textures that hold more between them are reduced: no baked map could show their detail."""


@dataclass(frozen=True)
class Texture:
    name: str
    """As the scan spells it."""
    source: SourceFile | bytes | None
    """None if it was not found."""


def top_down(uvs: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point 2"]:
    """From the UVs of OBJ and PLY, whose v runs upwards, to those of glTF. In place."""
    uvs[..., 1] = 1 - uvs[..., 1]
    return uvs


def load_textures(textures: Sequence[Texture]) -> tuple[UInt8[np.ndarray, "height width 3"], ...]:
    """Raises `InputError`, naming the first texture that is missing or cannot be read."""
    for texture in textures:
        if texture.source is None:
            raise InputError(f"the texture {shown(texture.name)} is not in the source folder")
    return tuple(_load(texture, TEXEL_BUDGET // len(textures)) for texture in textures)


def _load(texture: Texture, most_texels: int) -> UInt8[np.ndarray, "height width 3"]:
    source = texture.source
    try:
        with (
            opened(source)
            if isinstance(source, SourceFile)
            else nullcontext(io.BytesIO(source or b""))
        ) as file:
            return _decode(file, most_texels)
    except InputError as error:
        raise InputError(f"the texture {shown(texture.name)} is unusable ({error})") from error


def _decode(file: BinaryIO, most_texels: int) -> UInt8[np.ndarray, "height width 3"]:
    """Unlike a photo, a texture is not turned by its EXIF, and keeps the colour under its alpha."""
    too_large = InputError(f"it is above the limit of {LARGEST_SIDE_PX} pixels squared")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file, formats=FORMATS) as image:
            if image.width * image.height > LARGEST_SIDE_PX**2:
                raise too_large
            if (factor := _reduction(image, most_texels)) > 1:
                image.draft(None, (max(image.width // factor, 1), max(image.height // factor, 1)))
            return _pixels(image, _reduction(image, most_texels))
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError as error:
        raise too_large from error
    except UnidentifiedImageError as error:
        raise InputError(f"it is not one of {', '.join(FORMATS)}") from error
    except Exception as error:  # on damaged data the decoders raise nearly every built-in type
        raise InputError("it is cut off or damaged") from error


def _reduction(image: Image.Image, most_texels: int) -> int:
    """A power of two, which is what a JPEG can be decoded at."""
    return 2 ** max(0, math.ceil(math.log(image.width * image.height / most_texels, 4) - 1e-9))


def _pixels(image: Image.Image, factor: int) -> UInt8[np.ndarray, "height width 3"]:
    image.load()
    image.info.pop("transparency", None)
    convert = srgb_converter(image)
    pixels = np.empty((-(-image.height // factor), -(-image.width // factor), 3), np.uint8)
    rows = factor * max(1, STRIP_PIXELS // (factor * image.width))
    for top in range(0, image.height, rows):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        if strip.mode in ("RGBA", "LA"):
            strip = strip.convert(strip.mode[:-1])
        pixels[top // factor : (top + rows) // factor] = np.asarray(convert(strip).reduce(factor))
    return pixels
