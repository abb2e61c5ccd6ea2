"""A dataset's versions: a manifest and Parquet tables each, written once."""

import hashlib
import io
import re
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from headsmith.errors import HeadsmithError
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.base import Record
from headsmith.schemas.dataset import (
    FORMAT_VERSION,
    CtRow,
    DatasetManifest,
    FileRow,
    PersonRow,
    ScanRow,
    Withdrawal,
)
from headsmith.store.locations import Location
from headsmith.store.records import record_fields

VERSIONS, MANIFEST, CLAIM = "versions", "dataset.json", ".claim"
WITHDRAWN = "withdrawn.json"
INDEX, PEOPLE, FILES = "index.parquet", "people.parquet", "files.parquet"
CTS = "cts.parquet"
"""Only in a version that has CTs."""

Row = TypeVar("Row", bound=Record)


class DamagedDatasetError(HeadsmithError):
    """A published file is missing, or is not what was written."""


@dataclass(frozen=True)
class Tables:
    scans: Sequence[ScanRow] = field(default_factory=list)
    people: Sequence[PersonRow] = field(default_factory=list)
    files: Sequence[FileRow] = field(default_factory=list)
    cts: Sequence[CtRow] = field(default_factory=list)

    @property
    def inputs(self) -> list[ScanRow | CtRow]:
        return [*self.scans, *self.cts]

    @property
    def digest(self) -> str:
        """Of the rows, since Parquet's bytes differ from one release of pyarrow to the next."""
        rows = (*self.scans, *self.people, *self.files, *self.cts)
        return hash_of([hash_of(row.model_dump(mode="json")) for row in rows])

    def to_files(self) -> dict[str, bytes]:
        return {
            **({CTS: _parquet(CtRow, self.cts)} if self.cts else {}),
            FILES: _parquet(FileRow, self.files),
            PEOPLE: _parquet(PersonRow, self.people),
            INDEX: _parquet(ScanRow, self.scans),
        }

    @classmethod
    def read(cls, root: Location, manifest: DatasetManifest) -> Self:
        import pyarrow.parquet

        def rows(name: str, kind: type[Row]) -> list[Row]:
            data = read_checked(
                root / version_folder(manifest.version) / name, manifest.tables[name]
            )
            table = pyarrow.parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
            return [kind.model_validate(row) for row in table.to_pylist()]

        cts = rows(CTS, CtRow) if CTS in manifest.tables else []
        return cls(rows(INDEX, ScanRow), rows(PEOPLE, PersonRow), rows(FILES, FileRow), cts)


def version_folder(version: int) -> str:
    return f"{VERSIONS}/{version:04}"


def list_versions(root: Location) -> list[int]:
    """Oldest first. A folder is a version once it has its manifest."""
    found = (re.fullmatch(rf"([0-9]+)/{MANIFEST}", name) for name in (root / VERSIONS).sizes())
    return sorted(int(match[1]) for match in found if match)


def read_withdrawn(root: Location) -> dict[int, Withdrawal]:
    """By the number that each had, which is never used again."""
    found = {}
    for name in (root / VERSIONS).sizes():
        if match := re.fullmatch(rf"([0-9]+)/{WITHDRAWN}", name):
            file = root / VERSIONS / name
            try:
                found[int(match[1])] = Withdrawal.model_validate_json(file.read() or b"")
            except ValueError as error:
                raise DamagedDatasetError(f"{file} is damaged, or from a newer release.") from error
    return found


def read_manifest(root: Location, version: int) -> DatasetManifest:
    file = root / version_folder(version) / MANIFEST
    try:
        return DatasetManifest.model_validate(
            record_fields(file, file.read() or b"", FORMAT_VERSION)
        )
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedDatasetError(f"{file} is not a dataset's manifest.") from error


def read_checked(file: Location, sha256: str) -> bytes:
    data = file.read()
    if data is None:
        raise DamagedDatasetError(f"{file} is missing.")
    if hashlib.sha256(data).hexdigest() != sha256:
        raise DamagedDatasetError(f"{file} has changed since it was published.")
    return data


def write_version(root: Location, manifest: DatasetManifest, files: Mapping[str, bytes]) -> bool:
    """Publish all of a version or none of it. False if another run has taken its number."""
    folder = root / version_folder(manifest.version)
    in_order = {**files, MANIFEST: manifest.model_dump_json(indent=1).encode()}
    with folder.errors("write"):
        return (_rename_into_place if root.is_local else _claim_and_fill)(folder, in_order)


def _rename_into_place(folder: Location, files: Mapping[str, bytes]) -> bool:
    target = Path(folder.path)
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent.parent, prefix=".partial-") as scratch:
        staged = Path(scratch, "version")
        staged.mkdir()
        for name, data in files.items():
            (staged / name).write_bytes(data)
        try:
            staged.rename(target)
        except OSError:
            if target.exists():
                return False
            raise
    return True


def _claim_and_fill(folder: Location, files: Mapping[str, bytes]) -> bool:
    """A bucket cannot rename, but it lets only one writer create an object."""
    if folder.sizes() or not (folder / CLAIM).create(uuid.uuid4().bytes):
        return False
    for name, data in files.items():
        (folder / name).write(data)
    return True


def _parquet(kind: type[Row], rows: Sequence[Row]) -> bytes:
    import pyarrow
    import pyarrow.parquet

    types: dict[Any, Any] = {
        bool: pyarrow.bool_(),
        int: pyarrow.int64(),
        float: pyarrow.float64(),
        list[str]: pyarrow.list_(pyarrow.string()),
    }
    # A row's own fields come before those that it inherits.
    names = dict.fromkeys([*kind.__annotations__, *kind.model_fields])
    schema = pyarrow.schema(
        [(name, types.get(kind.model_fields[name].annotation, pyarrow.string())) for name in names],
        metadata={"format_version": str(FORMAT_VERSION)},
    )
    file = io.BytesIO()
    table = pyarrow.Table.from_pylist([row.model_dump() for row in rows], schema)
    pyarrow.parquet.write_table(table, file)
    return file.getvalue()
