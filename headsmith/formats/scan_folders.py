"""A source of `PERSON/EXPRESSION.ext`, with the files that users put beside a scan."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from headsmith.formats.meshes import MESH_SUFFIXES
from headsmith.formats.sources import PHOTO_SUFFIXES, SourceFile
from headsmith.schemas.dataset import folded_name

_LANDMARKS = re.compile(r"(.+)[._ -]landmarks")
_CLEANED = re.compile(r"(.+)[._ -]clean(?:ed)?")


@dataclass(frozen=True)
class ListedScan:
    file: SourceFile
    is_neutral: bool
    landmarks: Sequence[SourceFile]
    cleaned: SourceFile | None
    """A retouched copy of a neutral scan, or of its baked albedo."""

    @property
    def person(self) -> str | None:
        person, slash, _ = self.file.name.partition("/")
        return person if slash else None

    @property
    def expression(self) -> str:
        return _stem(self.file).partition("/")[2]


def scans_among(
    files: Sequence[SourceFile], neutral_words: Collection[str]
) -> tuple[list[ListedScan], list[str]]:
    """The scans in order of name, and warnings."""
    warnings = []
    landmarks = _by_scan(_LANDMARKS, [file for file in files if not is_picture(file)])
    taken = {file.name for found in landmarks.values() for file in found}
    meshes = [file for file in files if file.suffix in MESH_SUFFIXES and file.name not in taken]
    stems = {_key(file) for file in meshes}
    neutrals = {_key(file) for file in meshes if _is_neutral(file, neutral_words)}
    # A cleaned scan comes before a picture of its name, which is then its texture.
    copies = _by_scan(_CLEANED, [*meshes, *filter(is_picture, files)])
    cleaned = {stem: found[0] for stem, found in copies.items() if stem in neutrals}
    taken = {file.name for file in cleaned.values()}

    for stem in landmarks.keys() - stems:
        warnings.append(f"{landmarks[stem][0].name} is not used: no scan beside it has its name.")
    scans = [
        ListedScan(file, key in neutrals, landmarks.get(key, ()), cleaned.get(key))
        for file, key in zip(meshes, map(_key, meshes), strict=True)
        if file.name not in taken
    ]
    return sorted(scans, key=lambda scan: scan.file.name), sorted(warnings)


def is_picture(file: SourceFile) -> bool:
    return file.suffix in PHOTO_SUFFIXES


def _by_scan(pattern: re.Pattern[str], files: Sequence[SourceFile]) -> dict[str, list[SourceFile]]:
    found: dict[str, list[SourceFile]] = {}
    for file in files:
        if match := pattern.fullmatch(_key(file)):
            found.setdefault(match[1], []).append(file)
    return found


def _is_neutral(file: SourceFile, words: Collection[str]) -> bool:
    """`neutral`, `01_Neutral`, `p7Neutral2` and `neutral/mesh`, but not `neutralised`."""
    expression = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _stem(file).partition("/")[2])
    own = _words(expression)
    return any(_words(word) in own for word in words)


def _words(text: str) -> str:
    return " {} ".format(" ".join(re.findall(r"\d+|[^\W\d_]+", folded_name(text))))


def _stem(file: SourceFile) -> str:
    return file.name.removesuffix(PurePosixPath(file.name).suffix)


def _key(file: SourceFile) -> str:
    """Folders are told apart by letter case, as they may be two people."""
    folder, _, name = _stem(file).rpartition("/")
    return f"{folder}/{folded_name(name)}"
