"""A scan's baked maps, and their files."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, UInt8

from headsmith.formats.exr import exr_bytes, exr_pixels, vector_exr_bytes, vector_exr_pixels
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.schemas.baking import BakeSummary


@dataclass(frozen=True, eq=False)
class ScanMaps:
    """All are in the skin's UV layout. Where a texel is not valid, it is filled from around it."""

    albedo: UInt8[np.ndarray, "size size 3"] | None
    """The scan's own sRGB colour, with whatever light was in it. None for a bare scan."""
    displacement_mm: Float[np.ndarray, "size size"]
    """From the registered mesh to the scan along the mesh's normal, positive outwards."""
    normal: UInt8[np.ndarray, "size size 3"]
    """The scan's normals in the registered mesh's tangent space, as glTF defines it."""
    geometry: Float[np.ndarray, "side side 3"]
    """The registered mesh's x, y and z, in the model's frame and in millimetres."""
    valid: Bool[np.ndarray, "size size"]
    summary: BakeSummary

    @property
    def valid_share(self) -> float:
        return self.summary.valid_share

    @property
    def face_valid_share(self) -> float:
        return self.summary.face_valid_share


def map_files(maps: ScanMaps) -> dict[str, bytes]:
    files = {} if maps.albedo is None else {"albedo.png": png_bytes(maps.albedo)}
    return files | {
        "displacement.exr": exr_bytes(maps.displacement_mm),
        "normal.png": png_bytes(maps.normal),
        "geometry.exr": vector_exr_bytes(maps.geometry),
        "valid.png": png_bytes(maps.valid * np.uint8(255)),
        "maps.json": maps.summary.model_dump_json(indent=1).encode(),
    }


def read_maps(read: Callable[[str], bytes | None]) -> ScanMaps:
    """The inverse of `map_files`. `read` gives a file by name, or None if it is absent."""
    names = ("displacement.exr", "normal.png", "geometry.exr", "valid.png", "maps.json")
    files = {name: data for name in (*names, "albedo.png") if (data := read(name)) is not None}
    if missing := [name for name in names if name not in files]:
        raise FileNotFoundError(f"{missing[0]} is missing")
    return ScanMaps(
        albedo=png_pixels(files["albedo.png"]) if "albedo.png" in files else None,
        displacement_mm=exr_pixels(files["displacement.exr"]),
        normal=png_pixels(files["normal.png"]),
        geometry=vector_exr_pixels(files["geometry.exr"]),
        valid=png_pixels(files["valid.png"]) > 127,
        summary=BakeSummary.model_validate_json(files["maps.json"]),
    )
