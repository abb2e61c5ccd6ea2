"""The CTs in a source of people: `PERSON/ct`, `PERSON/ct_before` and `PERSON/ct_after`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from headsmith.formats.landmark_files import LANDMARK_SUFFIXES
from headsmith.formats.meshes import MESH_SUFFIXES
from headsmith.formats.sources import PICTURE_SUFFIXES, SourceFile
from headsmith.schemas.ct import CtStage

_NAME = r"([^/]+)/ct(?:[._ -]?(before|after))?"
_VOLUME = re.compile(
    rf"({_NAME}(?:\.nii|\.nii\.gz|\.dcm|\.zip|\.nrrd|\.mha)?)(?:/(.+))?", re.I | re.S
)
_LANDMARKS = re.compile(rf"{_NAME}[._ -]landmarks(?:\.\w+)+", re.I)
_NO_SLICES = (
    *(MESH_SUFFIXES | PICTURE_SUFFIXES),
    *LANDMARK_SUFFIXES,
    *(".mtl", ".bin", ".npy"),
)
"""So a scan may still lie in a folder named `ct`."""


@dataclass(frozen=True)
class ListedCt:
    name: str
    """Of the file or the folder, relative to the source."""
    person: str
    stage: CtStage
    files: Sequence[SourceFile]
    """Named from the CT's own folder."""
    landmarks: Sequence[SourceFile]


def split_off_cts(files: Sequence[SourceFile]) -> tuple[list[ListedCt], list[SourceFile]]:
    """The CTs in order of name, and the other files."""
    volumes, marks = defaultdict(list), defaultdict(list)
    others = []
    for file in files:
        found = _VOLUME.fullmatch(file.name)
        if found and not file.name.lower().endswith(_NO_SLICES):
            own = SourceFile(found[4] or file.name.rpartition("/")[2], file.location)
            volumes[found[1], found[2], _stage(found[3])].append(own)
        else:
            others.append(file)
    present = {key[1:] for key in volumes}
    for file in others:
        if (found := _LANDMARKS.fullmatch(file.name)) and (found[1], _stage(found[2])) in present:
            marks[found[1], _stage(found[2])].append(file)
    taken = {file.name for own in marks.values() for file in own}
    cts = [ListedCt(*key, volumes[key], marks[key[1:]]) for key in sorted(volumes)]
    return cts, [file for file in others if file.name not in taken]


def _stage(word: str | None) -> CtStage:
    return cast(CtStage, word.lower()) if word else "single"
