"""The person to forget, as a store knows them: by hashes of content and of places."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Self

from headsmith.errors import DownloadError, InputError, UsageError
from headsmith.formats.scan_folders import list_people_scans
from headsmith.formats.sources import SourceFile, list_files
from headsmith.schemas.artifacts import hash_of
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, printable
from headsmith.tasks.hashing import file_hash
from headsmith.tasks.scan_inputs import ScanRef


@dataclass
class Subject:
    places: list[Location]
    """Their folders and files, which need not exist any more."""
    bare_names: list[str]
    """What was given as a word that is no path here."""
    names: set[str] = field(default_factory=set)
    """What they may be called in a model's provenance."""
    inputs: set[str] = field(default_factory=set)
    """Hashes by which recipes name their content."""
    landmarks: set[str] = field(default_factory=set)
    """Kept apart, since one landmark file may serve many people."""

    @classmethod
    def of(cls, given: Sequence[str], store: Store) -> Self:
        subject = cls([], [])
        for text in given:
            place = Location.parse(text)
            if f"{store.root}/".startswith(str(place).rstrip("/") + "/"):
                raise UsageError(f"{place} holds the store. Give one person's folder or files.")
            subject.places.append(place)
            subject.names.add(printable(PurePosixPath(place.path).name))
            if place.is_web or place.info():
                subject._read(place, store)
            elif PurePosixPath(text).name == text:
                subject.bare_names.append(printable(text))
        return subject

    def within(self, source_hash: str) -> list[str]:
        """Their paths from the source with this hash. An empty one is the whole source."""
        return [
            printable(place.path.removeprefix(folder.path).strip("/"))
            for place in self.places
            for folder in _upwards(place)
            if hash_of(str(folder)) == source_hash
        ]

    def _read(self, place: Location, store: Store) -> None:
        scans, _ = list_people_scans(place, (), lambda _: False)
        marks = {file.name for scan in scans for file in scan.landmarks}
        for file in list_files(place)[0]:
            try:
                sha256 = file_hash(file, None)
            except DownloadError:
                raise
            except InputError:  # no run can have read it either
                continue
            (self.landmarks if file.name in marks else self.inputs).add(sha256)
            self.inputs.add(hash_of([PurePosixPath(file.name).suffix.lower(), sha256, {}]))
        for scan in scans if not place.is_web else ():
            # Its hash covers its textures, which may lie anywhere in a source unknown here.
            mesh = scan.file.location
            depth = scan.file.name.count("/") + 2
            for root in list(_upwards(mesh))[1 : depth + 1]:
                name = printable(mesh.path.removeprefix(root.path).strip("/"))
                with suppress(InputError):
                    self.inputs.add(ScanRef.of(SourceFile(name, mesh), root).sha256)


def is_under(name: str, paths: Sequence[str]) -> bool:
    """Whether an input, or a person as `NAME/`, lies at one of these paths from its source."""
    return any(not path or f"{name}/".startswith(f"{path}/") for path in paths)


def _upwards(place: Location) -> Iterator[Location]:
    path = place.path
    while path:
        yield Location(place.fs, path)
        path = path.rpartition("/")[0]
