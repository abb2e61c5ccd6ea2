"""A person's traces in a dataset: the versions that hold them, and their folders."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from headsmith.errors import UsageError
from headsmith.formats.datasets import (
    MANIFEST,
    WITHDRAWN,
    Tables,
    list_versions,
    read_manifest,
    read_withdrawn,
    version_folder,
)
from headsmith.formats.head_folders import RESULTS_FILE
from headsmith.reports.dataset import dataset_page
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.ct import CT_SHAPE_FILE
from headsmith.schemas.dataset import (
    HEAT_MAP_FILE,
    SHAPE_FILE,
    CtRow,
    ScanRow,
    Withdrawal,
    folded_name,
)
from headsmith.store.artifacts import blob_of
from headsmith.store.lineage import Lineage
from headsmith.store.locations import Location
from headsmith.tasks.casting import donor_hash
from headsmith.tasks.dataset_folder import HASH_DIGITS
from headsmith.tasks.forgetting.origins import SHAPE_FILES
from headsmith.tasks.forgetting.outputs import read_results, remove_files, result_lines
from headsmith.tasks.forgetting.subject import Subject
from headsmith.tasks.head_people import DatasetShape
from headsmith.tasks.output import OutputFolder, safe_name

_FOLDER = re.compile(
    rf"(?:(?:scans|cts)/([^/]+)/[^/]+|people/([^/]+))-[0-9a-f]{{{HASH_DIGITS}}}(?=/)"
)
DATA_FOLDERS = ("scans", "cts", "people")


class DatasetTraces:
    def __init__(self, output: OutputFolder, source_hash: str) -> None:
        self.output, self._root, self._source = output, output.root, source_hash
        self._standing = list_versions(self._root)
        withdrawn = read_withdrawn(self._root)
        self._dates = {number: own.withdrawn for number, own in withdrawn.items()}
        self._tables = {
            number: Tables(own.scans, own.people, own.files, own.cts)
            for number, own in withdrawn.items()
        }
        for number in self._standing:
            self._tables[number] = Tables.read(self._root, read_manifest(self._root, number))
        self._files: dict[str, dict[str, str]] = defaultdict(dict)
        for file in (file for tables in self._tables.values() for file in tables.files):
            if folder := _FOLDER.match(file.path):
                self._files[folder[0]][file.path[folder.end() + 1 :]] = file.sha256
        self._people: set[str] = set()
        """All of whose scans and CTs go. Another's goes if it is a copy of one of theirs."""
        self._sources: set[str] = set()
        """The `source_sha256` that a row of theirs may have."""
        self._contents: dict[str, str] = {}
        """By `source_sha256`: the hash of the scan or the CT without its landmark file."""
        self._unpublished: set[str] = set()

    def sources_with(self, name: str) -> set[str]:
        return {self._source} if self._called([name]) else set()

    def recognise(self, subject: Subject, artifacts: Sequence[Artifact]) -> None:
        """By place, by name and by content, and tell `subject` the hashes of their other inputs."""
        paths = subject.within(self._source)
        if "" in paths and len({row.person for row in self._rows()}) > 1:
            raise UsageError(f"That is the whole source of {self._root}. Give one person's folder.")
        self._people |= {path.partition("/")[0] for path in paths if path}
        self._people |= self._called(subject.bare_names)
        self._contents = dict(_contents_by_source(artifacts))
        self._match(subject)
        matched = {row.person for row in self._rows() if row.source_sha256 in self._sources}
        self._people |= matched & self._called(subject.names)
        for tables in self._tables.values() if not self._people else ():
            if len(names := {row.person for row in tables.inputs if self._is_theirs(row)}) > 1:
                raise UsageError(
                    f"These are scans or CTs of several people in {self._root}: "
                    f"{', '.join(sorted(names)[:5])}. Give one person's folder."
                )
        for row in filter(self._is_theirs, self._rows()):
            if content := self._contents.get(row.source_sha256):
                subject.inputs.add(content)

    def follow(self, subject: Subject, lineage: Lineage) -> None:
        """Tell `subject` how later runs have named the files, and find unpublished ones."""
        self._match(subject)
        subject.names |= self._people
        theirs = self._published_folders()
        others = self._files.keys() - theirs
        shared = {digest for folder in others for digest in self._files[folder].values()}
        for files in (self._files[folder] for folder in theirs):
            subject.inputs.add(donor_hash(files.get))
            named = ("albedo.png", CT_SHAPE_FILE, *SHAPE_FILES)
            subject.inputs |= {files[name] for name in named if name in files} - shared
            for digest in {files.get(SHAPE_FILE, "")} - shared - {""}:
                shapes = (DatasetShape((self._root, digest), neutral) for neutral in (False, True))
                subject.inputs |= {digest, *(shape.sha256 for shape in shapes)}
        self._unpublished = set(self._left_by_stopped_builds(lineage))

    @property
    def versions(self) -> list[int]:
        """To withdraw."""
        return [number for number in self._standing if self._holds_them(self._tables[number])]

    @property
    def folders(self) -> list[Location]:
        return [self._root / own for own in sorted(self._published_folders() | self._unpublished)]

    @property
    def pictures(self) -> set[str]:
        files = (self._files[folder] for folder in self._published_folders())
        return {own[HEAT_MAP_FILE] for own in files if HEAT_MAP_FILE in own}

    def erase(self) -> Iterator[Location]:
        """Their rows go last, so that a command which is killed can be run again."""
        gone = self._published_folders() | self._unpublished
        holding = {n: tables for n, tables in self._tables.items() if self._holds_them(tables)}
        for number, tables in holding.items():
            self._write_withdrawal(number, tables)
            (self._root / version_folder(number) / MANIFEST).remove()
            remove_files(self._root / version_folder(number), lambda path: path != WITHDRAWN)
        for folder in gone:
            remove_files(self._root / folder)
            (self._root / folder.rpartition("/")[0]).remove_if_empty()
        self._rewrite_top(gone)
        for number, tables in holding.items():
            scans = [row for row in tables.scans if not self._is_theirs(row)]
            cts = [row for row in tables.cts if not self._is_theirs(row)]
            remaining = {row.person for row in tables.inputs if not self._is_theirs(row)}
            people = [
                row
                for row in tables.people
                if row.person in remaining
                and row.folder not in gone
                and row.donor not in self._people
            ]
            files = [row for row in tables.files if _folder_of(row.path) not in gone]
            self._write_withdrawal(number, Tables(scans, people, files, cts))
        return iter(())

    def _match(self, subject: Subject) -> None:
        marks = [None, *subject.landmarks]
        self._sources |= {hash_of([own, points]) for own in subject.inputs for points in marks}
        self._sources |= {source for source, own in self._contents.items() if own in subject.inputs}

    def _rows(self) -> Iterator[ScanRow | CtRow]:
        return (row for tables in self._tables.values() for row in tables.inputs)

    def _called(self, names: Sequence[str] | set[str]) -> set[str]:
        folded = set(map(folded_name, names))
        return {row.person for row in self._rows() if folded_name(row.person) in folded}

    def _is_theirs(self, row: ScanRow | CtRow) -> bool:
        return row.person in self._people or row.source_sha256 in self._sources

    def _holds_them(self, tables: Tables) -> bool:
        return any(map(self._is_theirs, tables.inputs))

    def _published_folders(self) -> set[str]:
        """Theirs, and those of people who got their wrinkles, unless a clean version has them."""
        found, needed = set[str | None](), set[str | None]()
        for tables in self._tables.values():
            rows = list(filter(self._is_theirs, tables.inputs))
            names = {row.person for row in rows if isinstance(row, ScanRow)}
            found |= {row.folder for row in rows}
            found |= {row.folder for row in tables.people if names & {row.person, row.donor}}
            if not names:
                needed |= {row.folder for row in tables.people}
        return {folder for folder in found - needed if folder}

    def _left_by_stopped_builds(self, lineage: Lineage) -> Iterator[str]:
        names, sizes = set(map(safe_name, self._people)), set(lineage.blobs.values())
        for kind in DATA_FOLDERS:
            for name, size in (self._root / kind).sizes().items():
                file, folder = self._root / kind / name, _FOLDER.match(f"{kind}/{name}")
                if folder is None or folder[0] in self._files:
                    continue
                if (folder[1] or folder[2]) in names or (
                    size in sizes and blob_of(file.read() or b"").sha256 in lineage.blobs
                ):
                    yield folder[0]

    def _write_withdrawal(self, number: int, tables: Tables) -> None:
        record = Withdrawal(
            withdrawn=self._dates.setdefault(number, datetime.now(UTC)),
            scans=[*tables.scans],
            people=[*tables.people],
            files=[*tables.files],
            cts=[*tables.cts],
        )
        (self._root / version_folder(number) / WITHDRAWN).write(record.model_dump_json().encode())

    def _rewrite_top(self, gone: set[str]) -> None:
        results = [
            result
            for result in read_results(self._root)
            if gone.isdisjoint(result.heads) and result.input.partition("/")[0] not in self._people
        ]
        latest = max(list_versions(self._root), default=None)
        pointer = latest and {"version": latest, "folder": version_folder(latest)}
        self.output.amend(
            {
                RESULTS_FILE: result_lines(results),
                "index.html": dataset_page(Tables(), [], None, "withdrawn", (), latest),
                "latest.json": json.dumps(pointer).encode() + b"\n" if pointer else None,
            }
        )


def _contents_by_source(artifacts: Sequence[Artifact]) -> Iterator[tuple[str, str]]:
    """A row's `source_sha256` and its content's hash, from each recipe that may have led to it."""
    volumes = {own.key: own.recipe.inputs["ct"] for own in artifacts if "ct" in own.recipe.inputs}
    for artifact in artifacts:
        inputs = artifact.recipe.inputs
        # A CT's landmark file is named by its skull, and not by its extraction.
        cts = (ct for key in (artifact.key, *artifact.parents) for ct in volumes.get(key, ()))
        for content in (*inputs.get("scan", ()), *cts):
            yield hash_of([content, inputs.get("landmarks", [None])[0]]), content


def _folder_of(path: str) -> str | None:
    folder = _FOLDER.match(path)
    return folder[0] if folder else None
