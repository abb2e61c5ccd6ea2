"""The person to forget, as a store knows them: by hashes of content and of places."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Self

from headsmith.errors import DownloadError, InputError, UsageError
from headsmith.formats.ct_folders import ListedCt, split_off_cts
from headsmith.formats.scan_folders import ListedScan, scans_among
from headsmith.formats.sources import SourceFile, list_files
from headsmith.schemas.artifacts import hash_of
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, printable
from headsmith.store.notes import noted_series
from headsmith.tasks.cts import CtRef
from headsmith.tasks.forgetting.origins import Origin, is_output
from headsmith.tasks.scan_inputs import FileRef, ScanRef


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
            for folder in place.upwards()
            if hash_of(str(folder)) == source_hash
        ]

    def owns(self, origin: Origin) -> bool:
        return not self.inputs.isdisjoint(origin.contents) or any(
            hash_of(str(place)) in origin.places for place in self.places
        )

    def _read(self, place: Location, store: Store) -> None:
        files = list_files(place)[0]
        # A CT is told by its path from the source, of which this may be a person's folder.
        cts = split_off_cts([replace(own, name=f"person/{own.name}") for own in files])[0]
        cts += split_off_cts(files)[0]
        scans, _ = scans_among(files, ())
        listed: list[ListedCt | ListedScan] = [*cts, *scans]
        marks = {file.location for own in listed for file in own.landmarks}
        hashed = {}
        for file in files:
            try:
                ref = hashed[file.location] = FileRef.of(file)
            except DownloadError:
                raise
            except InputError:  # no run can have read it either
                continue
            (self.landmarks if file.location in marks else self.inputs).add(ref.sha256)
            self.inputs.add(ScanRef(None, ref, ()).sha256)
        volumes = [[hashed[f.location] for f in ct.files if f.location in hashed] for ct in cts]
        numbers = [None, *noted_series(store)]
        for volume in filter(None, [*volumes, *_possible_volumes(place, hashed.values())]):
            self.inputs.update(CtRef(volume, number).sha256 for number in numbers)
        for scan in scans if not place.is_web else ():
            # Its hash covers its textures, which may lie anywhere in a source unknown here.
            mesh = scan.file.location
            depth = scan.file.name.count("/") + 2
            for root in list(mesh.upwards())[1 : depth + 1]:
                name = printable(mesh.path.removeprefix(root.path).strip("/"))
                with suppress(InputError):
                    self.inputs.add(ScanRef.of(SourceFile(name, mesh), root).sha256)


def is_under(name: str, paths: Sequence[str]) -> bool:
    """Whether an input, or a person as `NAME/`, lies at one of these paths from its source."""
    return any(not path or f"{name}/".startswith(f"{path}/") for path in paths)


def _possible_volumes(place: Location, files: Iterable[FileRef]) -> list[list[FileRef]]:
    """The skull commands take any file, or any folder without the outputs in it, as a CT."""
    volumes, holds_output = defaultdict(list), functools.cache(is_output)
    for ref in files:
        for own in ref.file.location.upwards():
            volumes[own].append(ref)
            if own == place or (own != ref.file.location and holds_output(own)):
                break
    return list(volumes.values())
