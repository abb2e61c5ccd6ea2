"""The files that a scan names: found however they are spelt, and only inside the source folder."""

import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

from headsmith.errors import InputError, UsageError
from headsmith.formats.sources import SourceFile
from headsmith.store.locations import Location, printable
from headsmith.text import as_name

Parts = tuple[str, ...]
DEEPEST = 16
"""Of a path from another machine, at most this many last parts are tried."""


class Siblings:
    """A name is looked up in the listings of folders, and is never handed to the file system."""

    def __init__(self, scan: Location, root: Location | None = None) -> None:
        path = scan.path.partition("?")[0] if scan.is_web else scan.path
        folder = Location(scan.fs, path.rpartition("/")[0])
        self._root = folder if root is None or root.path == scan.path else root
        self._prefix = self._root.path.rstrip("/") + "/"
        if not path.startswith(self._prefix):
            raise UsageError(f"{scan} is not inside {root}.")
        name = path.removeprefix(self._prefix)
        self.scan = SourceFile(printable(unquote(name) if scan.is_web else name), scan)
        self.warnings: list[str] = []
        self._listings: dict[Parts, dict[str, list[str]]] = {}
        # Whoever linked the scan's own folder into the source made it a part of the source.
        self._bounds = [Path(place.path or "/").resolve() for place in (self._root, folder)]

    def find(self, reference: str, beside: SourceFile | None = None) -> SourceFile | None:
        """The file meant by a path that stands in `beside`, which is by default the scan.

        A path that leads to nothing inside the source folder is tried by its last parts.
        """
        path = (beside or self.scan).location.path
        path = path.partition("?")[0] if self._root.is_web else path
        folder = tuple(path.removeprefix(self._prefix).split("/")[:-1])
        for parts in self._meanings(reference, folder):
            if location := self._locate(parts):
                return SourceFile(printable(location.path.removeprefix(self._prefix)), location)
        return None

    def _meanings(self, reference: str, folder: Parts) -> Iterator[Parts]:
        text = reference.strip().strip('"').replace("\\", "/")
        text = unquote(text[7:]) if text.lower().startswith("file://") else text
        parts = tuple(part for part in text.split("/") if part not in ("", "."))
        if text.startswith(self._prefix):
            yield _without_ups(tuple(filter(None, text.removeprefix(self._prefix).split("/"))))
        elif not re.match(r"/|\w+:/", text):
            yield _without_ups(folder + parts)
        for depth in range(min(len(parts), DEEPEST), 0, -1):
            if ".." not in parts[-depth:]:
                yield folder + parts[-depth:]

    def _locate(self, parts: Parts) -> Location | None:
        if not parts:
            return None
        if self._root.is_web:
            location = self._root / quote("/".join(parts))
            return location if location.info() else None
        found: Parts = ()
        for part in parts:
            names = self._listing(found).get(_folded(part))
            if not names:
                return None
            found += (part if part in names else names[0],)
        location = self._root / "/".join(found)
        if location.is_local:
            # Reading a pipe or a device would wait for ever.
            return location if self._holds(location) and os.path.isfile(location.path) else None
        return location if (location.info() or {}).get("type") == "file" else None

    def _listing(self, folder: Parts) -> dict[str, list[str]]:
        if folder not in self._listings:
            place = self._root / "/".join(folder)
            names: list[str] = []
            if not place.is_local:
                with place.errors("list"), suppress(FileNotFoundError):
                    paths = place.fs.ls(place.path, detail=False)
                    names = [path.rstrip("/").rpartition("/")[2] for path in paths]
            elif self._holds(place) or self.scan.location.path.startswith(place.path):
                with suppress(OSError):
                    names = os.listdir(place.path)
            listing = self._listings[folder] = {}
            for name in sorted(set(names) - {".", ".."}):
                listing.setdefault(_folded(name), []).append(name)
        return self._listings[folder]

    def _holds(self, location: Location) -> bool:
        target = Path(os.path.realpath(location.path))
        return any(target.is_relative_to(bound) for bound in self._bounds)


@contextmanager
def opened(file: SourceFile, whole: bool = True) -> Iterator[BinaryIO]:
    """Unlike `SourceFile.open`, it hashes no local file, and can leave a file in its bucket."""
    location = file.location
    if location.is_local:
        try:
            if os.path.exists(location.path) and not os.path.isfile(location.path):
                raise InputError("it is not a file")
            with open(location.path, "rb") as stream:
                yield stream
        except OSError as error:
            raise InputError(f"the file cannot be read ({error.strerror})") from error
    elif whole or location.is_web:
        with file.open() as (download, _):
            yield download
    else:
        with location.errors("read"), location.fs.open(location.path, block_size=2**22) as remote:
            yield remote


def size_of(file: BinaryIO) -> int:
    place = file.tell()
    size = file.seek(0, os.SEEK_END)
    file.seek(place)
    return size


def _without_ups(parts: Parts) -> Parts:
    """Nothing, if the path climbs out of the folder that it starts in."""
    kept: list[str] = []
    for part in parts:
        if part != "..":
            kept.append(part)
        elif kept:
            kept.pop()
        else:
            return ()
    return tuple(kept)


def _folded(name: str) -> str:
    """The same for every letter case, Unicode form and encoding of a name."""
    with suppress(UnicodeEncodeError):
        name = as_name(name.encode(errors="surrogateescape"))
    return unicodedata.normalize("NFC", name).casefold()
