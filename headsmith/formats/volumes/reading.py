"""Reading a CT from a file, a folder or a URL."""

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.sources import SourceFile, list_files
from headsmith.formats.volumes.dicom import is_dicom, read_dicom
from headsmith.formats.volumes.grid import Volume
from headsmith.formats.volumes.nifti import GZIP_MAGIC, is_nifti, read_nifti
from headsmith.store.locations import Location

_START_BYTES = 4096
_DARKEST_HU, _AIR_SHARE = -600, 0.01
_SOFT_HU, _SOFT_SHARE = (-200, 200), 0.25


def read_volume(source: str | Path | Location, series: int | None = None) -> Volume:
    """A NIfTI file or a folder of DICOM files, where `series` picks one by its Series Number.

    Raises `InputError`, with the source's name and the cause.
    """
    location = source if isinstance(source, Location) else Location.parse(source)
    try:
        return decode_volume(list_files(location)[0], series)
    except InputError as error:
        raise InputError(f"{location}: {error}") from error


def decode_volume(files: Sequence[SourceFile], series: int | None = None) -> Volume:
    """Files are told by their content. An `InputError` gives only the cause."""
    with tempfile.TemporaryDirectory(prefix="headsmith-") as scratch:
        slices, whole, start = {}, {}, b""
        for number, file in enumerate(files):
            path = Path(scratch, str(number))
            start = _bring(file, path)
            if is_nifti(start):
                suffix = ".nii.gz" if start.startswith(GZIP_MAGIC) else ".nii"
                whole[file.name] = path.rename(path.with_suffix(suffix))
            elif is_dicom(start):
                slices[file.name] = path
        if slices:
            volume = read_dicom(slices, series)
        elif len(whole) > 1:
            raise InputError(f"it holds several volumes ({', '.join([*whole][:3])}): give one")
        elif whole:
            volume = read_nifti(*whole.values())
        else:
            raise InputError(_why_no_volume(len(files), start))
    _check_units(volume)
    return volume


def _bring(file: SourceFile, path: Path) -> bytes:
    """Puts the file at `path`, a name that ITK can take, and gives its start."""
    try:
        if file.location.is_local:
            with suppress(OSError):  # where there are no links, it is copied
                path.symlink_to(file.location.path)
        if not path.is_symlink():
            with file.open() as (content, _), path.open("wb") as copy:
                shutil.copyfileobj(content, copy)
        with path.open("rb") as content:
            return content.read(_START_BYTES)
    except OSError as error:
        raise InputError(f"{file.name} cannot be read ({error.strerror})") from error


def _why_no_volume(count: int, start: bytes) -> str:
    if count != 1:
        return "it holds no DICOM or NIfTI file"
    if not start:
        return "the file is empty"
    if start.startswith(b"version https://git-lfs"):
        return "the file is only a Git LFS pointer: fetch it with `git lfs pull`"
    if start.startswith(b"PK\3\4"):
        return "it is a ZIP archive: unpack it first"
    return "it is neither DICOM nor a NIfTI file (.nii or .nii.gz)"


def _check_units(volume: Volume) -> None:
    """A NIfTI file names no modality, but only a CT has air near -1000 and flesh near 0."""
    values = volume.hounsfield[::3, ::3, ::3]
    if values.min() == values.max():
        raise InputError("it is blank: every voxel has the same value")
    solid = values[values > _DARKEST_HU]
    soft = np.count_nonzero((solid > _SOFT_HU[0]) & (solid < _SOFT_HU[1]))
    if len(solid) > (1 - _AIR_SHARE) * values.size or soft < _SOFT_SHARE * len(solid):
        raise InputError(
            "its values are not Hounsfield units, with air near -1000 and flesh near 0: it is an "
            "MR volume, or a CT that was rescaled, and only a CT in those units shows the bone"
        )
