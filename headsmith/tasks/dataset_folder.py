"""A dataset's folder. Its data and its versions are only ever added to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

from headsmith.formats.datasets import (
    DamagedDatasetError,
    Tables,
    list_versions,
    read_manifest,
    write_version,
)
from headsmith.models.dataset.changes import changes_between
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.dataset import SPLITS, DatasetManifest, FileRow
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import blob_of
from headsmith.store.locations import Location
from headsmith.tasks.output import OutputFile, edited_name, safe_name

HASH_DIGITS = 12
SECTIONS = {"registration", "baking", "wrinkle_maps", "dataset"}
"""The settings that a version records."""


@dataclass(frozen=True)
class DataFolder:
    path: str
    """From the dataset's root."""
    files: list[FileRow]


class DatasetFolder:
    def __init__(self, root: Location) -> None:
        self.root = root
        self.warnings: list[str] = []

    def place(self, kind: str, names: list[str], files: Mapping[str, OutputFile]) -> DataFolder:
        """A folder that is named after its content, and so serves every version that holds it."""
        digest = hash_of({name: file.sha256 for name, file in files.items()})
        path = "/".join([kind, *map(safe_name, names)]) + f"-{digest[:HASH_DIGITS]}"
        present = (self.root / path).sizes()
        for name, file in files.items():
            if present.get(name) != file.size:
                data = file.read()
                if present.get(name):
                    self._set_edit_aside(f"{path}/{name}")
                (self.root / path / name).write(data)
        rows = [FileRow(path=f"{path}/{n}", size=f.size, sha256=f.sha256) for n, f in files.items()]
        return DataFolder(path, sorted(rows, key=lambda row: row.path))

    def publish(
        self,
        tables: Tables,
        model: tuple[str, str],
        settings: Settings,
        set_aside: Mapping[str, str],
        page: Callable[[DatasetManifest], bytes],
    ) -> tuple[DatasetManifest, bool]:
        """The version that holds these tables, and whether it is new.

        `model` is the head model's name and folder, and `page` gives a version's own report.
        """
        number, digest = 0, tables.digest
        sections = SECTIONS | ({"skull_registration"} if tables.cts else set())
        while True:
            versions = list_versions(self.root)
            last, before = self._last_readable(versions)
            if last and last.digest == digest and last.version == versions[-1]:
                return last, False
            number = max([number, *versions]) + 1
            files = tables.to_files()
            manifest = DatasetManifest(
                version=number,
                previous=last.version if last else None,
                digest=digest,
                created=datetime.now(UTC),
                code_version=version("headsmith"),
                model=model[0],
                model_folder=model[1],
                scans={split: sum(row.split == split for row in tables.scans) for split in SPLITS},
                people={
                    split: sum(row.split == split for row in tables.people) for split in SPLITS
                },
                settings=settings.model_dump(mode="json", include=sections),
                tables={name: blob_of(data).sha256 for name, data in files.items()},
                changes=changes_between(before, tables, set_aside),
            )
            if write_version(self.root, manifest, {"index.html": page(manifest), **files}):
                return manifest, True

    def _last_readable(self, versions: list[int]) -> tuple[DatasetManifest | None, Tables]:
        for number in reversed(versions):
            try:
                manifest = read_manifest(self.root, number)
                return manifest, Tables.read(self.root, manifest)
            except DamagedDatasetError as error:
                self.warnings.append(f"Version {number} cannot be read: {error}")
        return None, Tables()

    def _set_edit_aside(self, path: str) -> None:
        data = (self.root / path).read() or b""
        kept = edited_name(path, blob_of(data).sha256)
        (self.root / kept).write(data)
        self.warnings.append(f"{path} was altered, and is restored. Your file is now {kept}.")
