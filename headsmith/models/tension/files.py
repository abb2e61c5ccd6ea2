"""Wrinkle maps as the files of a head's folder, and back."""

from collections.abc import Callable

import safetensors.numpy

from headsmith.formats.exr import exr_bytes, exr_pixels
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.models.tension.maps import WrinkleMaps, Wrinkles
from headsmith.schemas.tension import WrinkleRecord

RECORD_FILE, TENSION_FILE = "wrinkles.json", "full_tension.safetensors"
SIDES = ("compressed", "expanded")


def wrinkle_files(maps: WrinkleMaps) -> dict[str, bytes]:
    sides = dict(zip(SIDES, maps.both, strict=True))
    files = {
        RECORD_FILE: maps.record.model_dump_json(indent=1).encode(),
        TENSION_FILE: safetensors.numpy.save({s: own.full_tension for s, own in sides.items()}),
    }
    for side, own in sides.items():
        files[f"{side}_albedo.png"] = png_bytes(own.albedo)
        files[f"{side}_offset.exr"] = exr_bytes(own.offset_mm)
    return files


def read_wrinkle_maps(read: Callable[[str], bytes]) -> WrinkleMaps:
    """The inverse of `wrinkle_files`, given a way to read each of them by name."""
    record = WrinkleRecord.model_validate_json(read(RECORD_FILE))
    tensions = safetensors.numpy.load(read(TENSION_FILE))
    compressed, expanded = (
        Wrinkles(
            png_pixels(read(f"{side}_albedo.png")),
            exr_pixels(read(f"{side}_offset.exr")),
            tensions[side],
        )
        for side in SIDES
    )
    return WrinkleMaps(compressed, expanded, record)
