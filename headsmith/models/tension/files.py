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
        if own.albedo is not None:
            files[f"{side}_albedo.png"] = png_bytes(own.albedo)
        files[f"{side}_offset.exr"] = exr_bytes(own.offset_mm)
    return files


def read_wrinkle_maps(read: Callable[[str], bytes | None]) -> WrinkleMaps:
    """The inverse of `wrinkle_files`. `read` gives a file by name, or None if it is absent."""

    def needed(name: str) -> bytes:
        if (data := read(name)) is None:
            raise FileNotFoundError(f"{name} is missing")
        return data

    record = WrinkleRecord.model_validate_json(needed(RECORD_FILE))
    tensions = safetensors.numpy.load(needed(TENSION_FILE))
    compressed, expanded = (
        Wrinkles(
            png_pixels(png) if (png := read(f"{side}_albedo.png")) else None,
            exr_pixels(needed(f"{side}_offset.exr")),
            tensions[side],
        )
        for side in SIDES
    )
    return WrinkleMaps(compressed, expanded, record)
