"""Wrinkle maps as the files of a head's folder, and back."""

from collections.abc import Callable

import numpy as np
import safetensors.numpy

from headsmith.formats.exr import exr_bytes, exr_pixels
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.models.tension.maps import WrinkleMaps, Wrinkles
from headsmith.schemas.tension import WrinkleRecord

RECORD_FILE, TENSION_FILE = "wrinkles.json", "tension.safetensors"
SIDES = ("compressed", "expanded")


def wrinkle_files(maps: WrinkleMaps) -> dict[str, bytes]:
    sides = dict(zip(SIDES, maps.both, strict=True))
    arrays = {
        f"{side}_{name}": np.ascontiguousarray(getattr(own, name), np.float32)
        for side, own in sides.items()
        for name in ("full_tension", "motion_mm")
    }
    files = {
        RECORD_FILE: maps.record.model_dump_json(indent=1).encode(),
        TENSION_FILE: safetensors.numpy.save(arrays),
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
            tensions[f"{side}_full_tension"],
            tensions[f"{side}_motion_mm"],
        )
        for side in SIDES
    )
    return WrinkleMaps(compressed, expanded, record)
