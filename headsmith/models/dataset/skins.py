"""Albedo, displacement and mask as files, under the names that baking gives them."""

from collections.abc import Callable

import numpy as np

from headsmith.formats.exr import exr_bytes, exr_pixels
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.models.tension.maps import Skin

ALBEDO, DISPLACEMENT, VALID = "albedo.png", "displacement.exr", "valid.png"


def skin_files(skin: Skin) -> dict[str, bytes]:
    assert skin.valid is not None
    files = {
        DISPLACEMENT: exr_bytes(skin.displacement_mm),
        VALID: png_bytes(np.rint(skin.valid * np.float32(255)).astype(np.uint8)),
    }
    return files if skin.albedo is None else {**files, ALBEDO: png_bytes(skin.albedo)}


def read_skin(read: Callable[[str], bytes | None]) -> Skin:
    """`read` gives a file by name, or None if it is absent."""
    albedo, displacement, valid = map(read, (ALBEDO, DISPLACEMENT, VALID))
    assert displacement and valid
    return Skin(
        png_pixels(albedo) if albedo else None,
        exr_pixels(displacement),
        png_pixels(valid) / np.float32(255),
    )
