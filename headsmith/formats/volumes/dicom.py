"""One CT series among DICOM files. Of their headers, only geometry and numbering are read."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.volumes.grid import Layout, Volume, check_count, on_cubes
from headsmith.formats.volumes.itk import field, header_of, voxels_of

_IMAGE_TYPE, _INSTANCE_UID, _MODALITY = "0008|0008", "0008|0018", "0008|0060"
_SERIES_UID, _SERIES_NUMBER, _INSTANCE_NUMBER = "0020|000e", "0020|0011", "0020|0013"
_POSITION = "0020|0032"
_NO_SLICES = ("LOCALIZER", "SCREEN SAVE", "DOSE", "CT_SOM5 PROT")
_MODALITIES = {"MR": "an MR", "PT": "a PET", "US": "an ultrasound", "NM": "a nuclear medicine"}
_GAP = 1.5  # times the usual step
_SAME_MM, _OFF_LINE_MM = 0.01, 0.5
_NEIGHBOURS = 5
_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class _Image:
    name: str
    reader: Any

    @property
    def origin(self) -> Float[np.ndarray, " 3"]:
        return np.array(self.reader.GetOrigin())

    @property
    def axes(self) -> Float[np.ndarray, "3 3"]:
        """Across the slices, down a column and along a row."""
        return np.reshape(self.reader.GetDirection(), (3, 3)).T[::-1]

    @property
    def frames(self) -> int:
        return self.reader.GetSize()[2]

    def number(self, tag: str) -> int | None:
        text = field(self.reader, tag)
        return int(text) if text.isascii() and text.isdigit() else None


def is_dicom(start: bytes) -> bool:
    """With a preamble, or starting with one of the first two groups as old files do."""
    return start[128:132] == b"DICM" or (start[:2] in (b"\2\0", b"\x08\0") and start[3:4] == b"\0")


def read_dicom(files: Mapping[str, Path], series: int | None) -> Volume:
    """`files` are by the name that a message may give. `series` is a Series Number."""
    images, unread = [], []
    for name, path in files.items():
        if reader := header_of(path, "GDCMImageIO"):
            images.append(_Image(name, reader))
        elif not name.upper().endswith("DICOMDIR"):
            unread.append(name)
    try:
        chosen = _one_series(images, series)
        chosen, layout = _in_order(chosen)
    except InputError as error:
        if not unread:
            raise
        raise InputError(f"{error} ({unread[0]} is damaged, or is no picture)") from error
    values = np.empty([len(places) for places in layout.places_mm], np.int16)
    start = 0
    for image in chosen:
        if (planes := voxels_of(image.reader)) is None:
            raise InputError(f"the slice {image.name} is cut short or cannot be decoded")
        values[start : start + image.frames] = planes
        start += image.frames
    return on_cubes(values, layout)


def _one_series(images: list[_Image], number: int | None) -> list[_Image]:
    """Scout views and dose reports are passed over, and so is a second copy of a file."""
    groups: dict[tuple[str, int | None], dict[Any, _Image]] = {}
    for image in images:
        reader = image.reader
        placed = image.frames > 1 or field(reader, _POSITION)
        if placed and not any(word in field(reader, _IMAGE_TYPE) for word in _NO_SLICES):
            group = groups.setdefault(
                (field(reader, _SERIES_UID), image.number(_SERIES_NUMBER)), {}
            )
            group[field(reader, _INSTANCE_UID) or image.name, *reader.GetOrigin()] = image
    if not groups:
        raise InputError("none of its DICOM files is a slice with a position")
    found = [list(group.values()) for group in groups.values()]
    found.sort(key=lambda group: group[0].number(_SERIES_NUMBER) or 0)
    listed = "; ".join(map(_describe, found[:_MOST_LISTED]))
    if number is not None:
        found = [group for group in found if group[0].number(_SERIES_NUMBER) == number]
        if not found:
            raise InputError(f"it holds no series {number}, only {listed}")
    if len(found) > 1:
        remedy = ", or choose with `skull extract --series NUMBER`" if number is None else ""
        raise InputError(
            f"it holds several series, {len(found)} in all ({listed}): keep only one{remedy}"
        )
    modality = field(found[0][0].reader, _MODALITY)
    if modality in _MODALITIES:
        raise InputError(f"it is {_MODALITIES[modality]} series, and only a CT shows the bone")
    return found[0]


def _describe(group: list[_Image]) -> str:
    modality, number = field(group[0].reader, _MODALITY), group[0].number(_SERIES_NUMBER)
    kind = modality if modality in ("CT", *_MODALITIES) else "other"
    name = "unnumbered" if number is None else f"number {number}"
    return f"{name}, {kind}, {sum(image.frames for image in group)} slices"


def _in_order(images: list[_Image]) -> tuple[list[_Image], Layout]:
    """By position: names and instance numbers may be in any order."""
    first = images[0]
    columns, rows, _ = first.reader.GetSize()
    check_count((columns, rows, sum(image.frames for image in images)))
    steps = first.reader.GetSpacing()
    for image in images:
        if image.reader.GetNumberOfComponents() > 1:
            raise InputError("its slices are colour pictures, not Hounsfield units")
        if (
            image.reader.GetSize()[:2] != (columns, rows)
            or not np.allclose(image.reader.GetSpacing()[:2], steps[:2], rtol=1e-3)
            or not np.allclose(image.axes, first.axes, atol=2e-3)
        ):
            raise InputError(
                "it holds several stacks in one series: its slices differ in size or orientation"
            )
    normal = first.axes[0]
    images = sorted(images, key=lambda image: float(image.origin @ normal))
    frames = [(image, frame) for image in images for frame in range(image.frames)]
    if len(frames) < 2:
        raise InputError("it is one slice: give the folder that holds the whole series")
    origins = np.array([i.origin + k * i.reader.GetSpacing()[2] * normal for i, k in frames])
    _check_gaps(np.diff(origins @ normal), [image for image, _ in frames])

    arms = origins - origins[0]
    along = arms[-1] / np.linalg.norm(
        arms[-1]
    )  # the table's travel, which a tilted gantry leans to
    if np.linalg.norm(np.cross(arms, along), axis=1).max() > _OFF_LINE_MM:
        raise InputError("it holds several stacks in one series: its slices lie on no one line")
    places = (arms @ along, steps[1] * np.arange(rows), steps[0] * np.arange(columns))
    return images, Layout(origins[0], np.vstack([along, first.axes[1:]]), places)


def _check_gaps(gaps: Float[np.ndarray, " gap"], images: list[_Image]) -> None:
    """A lasting change of spacing is usual in a head CT. A single wide step is not."""
    for index, (gap, pair) in enumerate(zip(gaps, itertools.pairwise(images), strict=True)):
        between = f"slices {index + 1} and {index + 2} of {len(images)}"
        if gap < _SAME_MM:
            raise InputError(f"it holds several scans in one series: {between} coincide")
        sides = gaps[max(0, index - _NEIGHBOURS) : index], gaps[index + 1 :][:_NEIGHBOURS]
        usual = [float(np.median(side)) for side in sides if len(side)] or [gap]
        before, after = (image.number(_INSTANCE_NUMBER) for image in pair)
        skipped = abs(after - before) if before is not None and after is not None else 1
        counted = skipped > 1 and np.isclose(gap / skipped, gaps.min(), rtol=0.05)
        if gap > _GAP * max(usual) or counted:
            step = gaps.min() if counted else max(usual)
            raise InputError(
                f"slices are missing: {between} are {gap:.3g} mm apart, "
                f"and the others {step:.3g} mm"
            )
