"""A scan's files, with the hashes that they had when the run was planned."""

import posixpath
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from headsmith.errors import InputError
from headsmith.formats.meshes import Scan, decode_scan, scan_dependencies
from headsmith.formats.sources import SourceFile
from headsmith.schemas.artifacts import hash_of
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.hashing import file_hash
from headsmith.tasks.scan_lookups import remembered_dependencies
from headsmith.tasks.steps import Latest

_latest_scan: Latest[Scan] = Latest()


class InputLostError(Exception):
    """A file went or changed after it was hashed. That says nothing about the hashed content."""


@dataclass(frozen=True)
class FileRef:
    file: SourceFile
    sha256: str

    @classmethod
    def of(cls, file: SourceFile, store: Store | None = None) -> Self:
        """Raises `InputError`. With a store, an unchanged object is not downloaded again."""
        return cls(file, file_hash(file, store))

    def copy_to(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self.file.open() as (content, sha256), path.open("wb") as copy:
                if sha256 != self.sha256:
                    raise InputError("the file changed during the run")
                shutil.copyfileobj(content, copy)
        except InputError as error:
            raise InputLostError(f"{self.file.name}: {error}") from error

    @contextmanager
    def copied(self) -> Iterator[Path]:
        """The hashed content on this machine, under a name that may be shown and stored."""
        with tempfile.TemporaryDirectory(prefix="headsmith-") as scratch:
            path = Path(scratch, f"file{self.suffix}")
            self.copy_to(path)
            try:
                yield path
            except InputError as error:
                raise InputError(_cause(error, path.name)) from error

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.file.name)[1].lower()


@dataclass(frozen=True)
class ScanRef:
    """A scan with the materials, buffers and textures that it reads from inside `root`."""

    root: Location | None
    mesh: FileRef
    dependencies: Sequence[FileRef]

    @classmethod
    def of(cls, file: SourceFile, root: Location | None, store: Store | None = None) -> Self:
        """Raises `InputError`. With a store, an unchanged object is not downloaded again."""
        if store and not (file.location.is_local or file.location.is_web):
            others = remembered_dependencies(file, root, store)
        else:
            others = scan_dependencies(file.location, root)
        dependencies = []
        for other in others:
            try:
                dependencies.append(FileRef.of(other, store))
            except InputError as error:
                # The reader does without an unreadable file. A failed download is no such case.
                if not other.location.is_local:
                    raise InputError(f"{other.name}: {error}") from error
        return cls(root, FileRef.of(file, store), dependencies)

    @property
    def sha256(self) -> str:
        """The same wherever the scan lies, and whatever it is called."""
        folder = posixpath.dirname(f"/{self.mesh.file.name}")
        others = {
            posixpath.relpath(f"/{other.file.name}", folder): other.sha256
            for other in self.dependencies
        }
        return hash_of([self.mesh.suffix, self.mesh.sha256, others])

    def load(self) -> Scan:
        """An `InputError` gives only the cause, and holds for any scan of this hash."""
        location = self.mesh.file.location
        read = self._read_in_place if location.is_local or location.is_web else self._read_copy
        return _latest_scan.get(self.sha256, read)

    def _read_in_place(self) -> Scan:
        try:
            return decode_scan(self.mesh.file.location, self.root)
        finally:
            try:
                if ScanRef.of(self.mesh.file, self.root) != self:
                    raise InputError("the scan changed during the run")
            except InputError as error:
                raise InputLostError(str(error)) from error

    def _read_copy(self) -> Scan:
        """A texture whose download fails must not pass for a missing one."""
        with tempfile.TemporaryDirectory(prefix="headsmith-") as scratch:
            for each in (self.mesh, *self.dependencies):
                each.copy_to(Path(f"{scratch}/{each.file.name}"))
            return decode_scan(f"{scratch}/{self.mesh.file.name}", scratch)


def _cause(error: InputError, name: str) -> str:
    """A reader's message without the path that it starts with."""
    _, found, cause = str(error).partition(posixpath.basename(name))
    return cause.lstrip(":, ") if found else str(error)
