"""The output folder, and a ledger of what was written there, which tells ours from the user's."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import Self

from pydantic import ValidationError, model_validator

from headsmith.errors import UsageError
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.base import Record
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location

LEDGER = ".headsmith-files"
TOP = "."
REPORT_TIME_SHARE = 0.03
"""The results and the gallery are rewritten as inputs finish, in at most this share of the time."""
MAX_NAME_BYTES = 80
"""Leaves room for the rest of a path within Windows' 260 characters."""
DEVICE_NAMES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


@dataclass(frozen=True)
class OutputFile:
    """A file's hash, and its content on demand."""

    sha256: str
    size: int
    read: Callable[[], bytes]

    @classmethod
    def of(cls, data: bytes) -> Self:
        return cls(blob_of(data).sha256, len(data), lambda: data)


def stored_files(store: Store, artifact: Artifact) -> dict[str, OutputFile]:
    return {
        name: OutputFile(blob.sha256, blob.size, partial(store.read, artifact, name))
        for name, blob in artifact.blobs.items()
    }


class LedgerPage(Record):
    """What was written to one folder."""

    folder: str
    source: str
    """A hash of the source's address."""
    owner: str
    """The input or the person; at the top, the command."""
    files: dict[str, str | None]
    """Hashes by name. None while a file is being written."""

    @model_validator(mode="after")
    def _stays_inside(self) -> Self:
        for path in map(PurePosixPath, [self.folder, *self.files]):
            if path.is_absolute() or ".." in path.parts:
                raise ValueError(f"{path} is outside the output folder")
        return self


def safe_name(text: str) -> str:
    """A folder name that needs no quoting on any system. Letters of every script are kept."""
    kept = (
        letter if letter == "_" or unicodedata.category(letter)[0] in "LMN" else "-"
        for letter in unicodedata.normalize("NFC", text)
    )
    name = re.sub("-+", "-", "".join(kept)).strip("-")
    name = name.encode()[:MAX_NAME_BYTES].decode(errors="ignore").rstrip("-") or "photo"
    return f"{name}_" if DEVICE_NAMES.fullmatch(name) else name


def edited_name(name: str, sha256: str) -> str:
    """Where a file of ours is kept once the user has changed it."""
    path = PurePosixPath(name)
    return str(path.with_stem(f"{path.stem}.edited-{sha256[:6]}"))


def is_local_output(folder: Location) -> bool:
    """Whether a command wrote this folder. A bucket is not asked, as that takes a request each."""
    return folder.is_local and os.path.isdir((folder / LEDGER).path)


class OutputFolder:
    """One run's view of the output folder. It writes only what is missing or out of date."""

    def __init__(self, root: Location, source: Location, command: str) -> None:
        self.root, self.command = root, command
        self._source = hash_of(str(source))
        self._claimed: dict[str, str] = {}

    def check(self, names: Collection[str]) -> None:
        """Refuse a folder in which files of these names would replace the user's own."""
        if self.root.is_web:
            raise UsageError(f"{self.root} cannot be written to. Give a folder or a bucket.")
        if (info := self.root.info()) and info["type"] != "directory":
            raise UsageError(f"{self.root} is a file, and the output needs a folder.")
        if (page := self._page(TOP)) and page.owner != self.command:
            raise UsageError(
                f"{self.root} holds another command's output, from `{page.owner}`. "
                "Choose a folder of its own."
            )
        if self._ledger(TOP).info():
            return
        for name in names:
            if (self.root / name).info():
                raise UsageError(
                    f"{self.root / name} was not written by headsmith, and would be replaced. "
                    "Move it, or choose another output folder."
                )

    def holds(self, folder: Location) -> bool:
        """Whether this is a head's folder in the output."""
        relative = folder.path.removeprefix(f"{self.root.path}/")
        return relative != folder.path and self._page(relative) is not None

    def claim(self, name: str, owner: str, owners: Collection[str]) -> str:
        """`heads/NAME`, with a suffix if it is the user's, or belongs to another of `owners`."""
        digest = hash_of(owner)
        for suffix in ("", *(f"-{digest[:length]}" for length in (6, 12, 24))):
            folder = f"heads/{name}{suffix}"
            if self._claimed.get(_folded(folder), owner) != owner:
                continue
            page = self._page(folder)
            if page and page.owner != owner and page.owner in owners:
                continue
            if (page and page.folder == folder) or not self._is_foreign(folder, page):
                self._claimed[_folded(folder)] = owner
                return folder
        raise UsageError(f"{self.root}/heads has no free name for {owner}.")

    def publish(self, folder: str, owner: str, files: Mapping[str, OutputFile]) -> None:
        """Make the folder hold these files. One that the user has edited is never lost."""
        before = self._page(folder)
        if before and before.folder != folder:
            self.remove(before)
            before = None
        written = before.files if before else {}
        due = [
            name
            for name, file in files.items()
            if written.get(name) != file.sha256 or self._is_missing(folder, name)
        ]
        hashes: dict[str, str | None] = {name: file.sha256 for name, file in files.items()}
        page = LedgerPage(folder=folder, source=self._source, owner=owner, files=hashes)
        if page == before and not due:
            return
        for name in due:
            if name not in written or written[name] is not None:
                self._keep_edits(folder, name, ours=(written.get(name), hashes[name]))
        # Noted first, so that a killed run leaves no file that the next would take for a user's.
        self._write_page(page.model_copy(update={"files": written | dict.fromkeys(due)}))
        for name in due:
            self._file(folder, name).write(files[name].read())
        for name in written.keys() - files.keys():
            self._remove_unless_edited(folder, name, written[name])
        self._write_page(page)

    def remove_stale(self, current: Collection[str]) -> None:
        """Remove this source's heads that are not among `current`."""
        known = {self._ledger(folder).path for folder in (TOP, *current)}
        for page in self.pages(known):
            if page.source == self._source and page.folder not in current:
                self.remove(page)

    def pages(self, skipped: Collection[str] = ()) -> Iterator[LedgerPage]:
        """All of the ledger, but for the pages at these paths."""
        files = (self.root / LEDGER / name for name in (self.root / LEDGER).names())
        wanted = (own for own in files if own.path.endswith(".json") and own.path not in skipped)
        return filter(None, map(_parse_page, wanted))

    def amend(self, files: Mapping[str, bytes | None]) -> None:
        """Replace some of the files at the top, or with None remove them, and leave the others."""
        if (page := self._page(TOP)) is None:
            return
        for name in files.keys() & {name for name, sha256 in page.files.items() if sha256}:
            self._keep_edits(TOP, name, ours=[page.files[name]])
        self._write_page(page.model_copy(update={"files": page.files | dict.fromkeys(files)}))
        hashes = {name: sha256 for name, sha256 in page.files.items() if name not in files}
        for name, data in files.items():
            if data is None:
                self._file(TOP, name).remove()
            else:
                self._file(TOP, name).write(data)
                hashes[name] = blob_of(data).sha256
        self._write_page(page.model_copy(update={"files": hashes}))

    def _is_foreign(self, folder: str, page: LedgerPage | None) -> bool:
        """Whether something is there that `page`, which may differ in letter case, does not own."""
        info = (self.root / folder).info()
        if info is None or (info["type"] == "directory" and not (self.root / folder).sizes()):
            return False
        twin = (self.root / page.folder).info() if page else None
        return twin is None or twin.get("ino", 0) != info.get("ino")

    def _is_missing(self, folder: str, name: str) -> bool:
        info = self._file(folder, name).info()
        return info is None or info["size"] == 0

    def _keep_edits(self, folder: str, name: str, ours: Collection[str | None]) -> None:
        data = self._file(folder, name).read()
        if data and (sha256 := blob_of(data).sha256) not in ours:
            self._file(folder, edited_name(name, sha256)).write(data)

    def remove(self, page: LedgerPage) -> None:
        """Its files, but for those that the user has edited."""
        for name, sha256 in page.files.items():
            self._remove_unless_edited(page.folder, name, sha256)
        for inner in {PurePosixPath(page.folder, name).parent for name in page.files}:
            (self.root / str(inner)).remove_if_empty()
        (self.root / page.folder).remove_if_empty()
        self._ledger(page.folder).remove()

    def _remove_unless_edited(self, folder: str, name: str, sha256: str | None) -> None:
        data = self._file(folder, name).read()
        if data is not None and sha256 in (None, blob_of(data).sha256):
            self._file(folder, name).remove()

    def _file(self, folder: str, name: str) -> Location:
        return self.root / str(PurePosixPath(folder, name))

    def _ledger(self, folder: str) -> Location:
        return self.root / LEDGER / f"{hash_of(_folded(folder))[:32]}.json"

    def _page(self, folder: str) -> LedgerPage | None:
        return _parse_page(self._ledger(folder))

    def _write_page(self, page: LedgerPage) -> None:
        self._ledger(page.folder).write(page.model_dump_json().encode())


def _parse_page(location: Location) -> LedgerPage | None:
    try:
        return LedgerPage.model_validate_json(location.read() or b"")
    except ValidationError:
        return None


def _folded(folder: str) -> str:
    """Equal for names that Windows or macOS would take for the same."""
    return unicodedata.normalize("NFKD", folder.upper().casefold())
