"""A NIfTI file, compressed or not."""

import gzip
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.volumes.grid import Layout, Volume, check_count, on_cubes
from headsmith.formats.volumes.itk import field, header_of, voxels_of

GZIP_MAGIC = b"\x1f\x8b"
MOST_BYTES = 2 * 10**9
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_RAS_TO_LPS = np.array([[-1.0], [-1.0], [1.0]])


def is_nifti(start: bytes) -> bool:
    """From a file's first kilobytes."""
    if start.startswith(GZIP_MAGIC):
        try:
            start = zlib.decompressobj(31).decompress(start, 348)
        except zlib.error:
            return False
    return start[344:347] == b"n+1" or start[4:7] == b"n+2"


def read_nifti(path: Path) -> Volume:
    """The name must end in `.nii` or `.nii.gz`, as the content is."""
    reader = header_of(path, "NiftiImageIO")
    if reader is None:
        raise InputError("its NIfTI header is damaged, or of version 2: save it as NIfTI-1")
    size = reader.GetSize()
    if len(size) < 3 or min(size[:3]) < 2:
        raise InputError("it holds one slice, and a skull needs the whole volume")
    if np.prod(size[3:]) > 1 or reader.GetNumberOfComponents() > 1:
        raise InputError("it holds several volumes or colours: export one CT in Hounsfield units")
    check_count(size)
    needed = int(np.prod(size)) * int(field(reader, "bitpix")) // 8
    if needed > MOST_BYTES:
        raise InputError(f"it unpacks to more than {MOST_BYTES / 1e9:g} GB: crop it to the head")
    matrix = _matrix(reader)
    steps = np.linalg.norm(matrix[:, :3], axis=0)
    places = tuple(step * np.arange(count) for step, count in zip(steps, size, strict=False))
    layout = Layout(matrix[:, 3], (matrix[:, :3] / steps.clip(1e-30)).T[::-1], places[::-1])
    # ITK fills what is missing with zeros.
    whole = _holds(path, int(float(field(reader, "vox_offset"))) + needed)
    if not whole or (values := voxels_of(reader)) is None:
        raise InputError("the file is cut short or damaged")
    return on_cubes(values, layout)


def _matrix(reader: Any) -> Float[np.ndarray, "3 4"]:
    """From column, row and slice to LPS. ITK's own drops any shear."""
    count = reader.GetDimension()
    steps = np.reshape(reader.GetDirection(), (count, count)) * reader.GetSpacing()
    if int(field(reader, "sform_code") or 0) > 0:
        rows = np.array([field(reader, f"srow_{axis}").split() for axis in "xyz"], float)
        if np.isfinite(rows).all() and np.linalg.matrix_rank(rows[:, :3]) == 3:
            unit = int(field(reader, "xyzt_units") or 0) & 7
            return rows * _RAS_TO_LPS * _MM_PER_UNIT.get(unit, 1.0)
    return np.c_[steps[:3, :3], reader.GetOrigin()[:3]]


def _holds(path: Path, count: int) -> bool:
    if path.suffix != ".gz":
        return path.stat().st_size >= count
    try:
        with gzip.open(path) as file:
            file.seek(count - 1)
            return bool(file.read(2))  # the second byte reaches the checksum
    except (OSError, EOFError, zlib.error):
        return False
