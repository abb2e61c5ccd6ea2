"""Finding the photos in a file, a folder or a URL, and opening them."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import BinaryIO, cast
from urllib.parse import unquote, urlsplit

from headsmith.errors import InputError, UsageError
from headsmith.formats.downloads import on_this_machine
from headsmith.formats.signatures import FORMAT_NAMES, SIGNATURE_BYTES, photo_format
from headsmith.schemas.results import UNLISTED
from headsmith.store.locations import Location, StorageError, printable
from headsmith.store.remotes import entity_tag

PHOTO_SUFFIXES = frozenset(
    [".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".png", ".webp", ".heic", ".heif", ".hif"]
) | {".tif", ".tiff"}
OTHER_PICTURE_SUFFIXES = frozenset([".avif", ".bmp", ".gif", ".jp2", ".jxl", ".psd"])
"""Listed, so that their owner is told why they gave no head."""
RAW_SUFFIXES = frozenset(
    [".3fr", ".arw", ".cr2", ".cr3", ".dng", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".srw"]
)
"""Most of these are TIFF inside, and would decode to their thumbnail."""
PICTURE_SUFFIXES = PHOTO_SUFFIXES | OTHER_PICTURE_SUFFIXES | RAW_SUFFIXES
SYSTEM_FOLDERS = frozenset(["__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information"])


@dataclass(frozen=True)
class SourceFile:
    """One input."""

    name: str
    """Relative to the source, with forward slashes, and always valid Unicode."""
    location: Location
    tag: str | None = field(default=None, compare=False)
    """Of a bucket's object, as it was listed: it changes whenever the content does."""

    @property
    def suffix(self) -> str:
        """In small letters."""
        return PurePosixPath(self.name).suffix.lower()

    @contextmanager
    def open(self) -> Iterator[tuple[BinaryIO, str]]:
        """The file at its start, and the SHA-256 of its content. Raises `InputError`."""
        if self.suffix in RAW_SUFFIXES:
            raise InputError(f"camera raw files are not read: export it as {FORMAT_NAMES}")
        with on_this_machine(self.location) as path:
            try:
                with open(path, "rb") as file:
                    digest = hashlib.file_digest(file, "sha256").hexdigest()
                    file.seek(0)
                    yield cast(BinaryIO, file), digest
            except OSError as error:
                raise InputError(f"the file cannot be read ({error.strerror})") from error


@dataclass
class Listing:
    """What a source holds."""

    photos: list[SourceFile] = field(default_factory=list)
    other_files: int = 0
    """Files that are not pictures, hidden ones aside."""
    warnings: list[str] = field(default_factory=list)


def list_photos(source: Location, skip: Callable[[Location], bool] = lambda _: False) -> Listing:
    """The photos in a source, in order of name, leaving out the folders to `skip`."""
    files, warnings = list_files(source, skip)
    photos = [
        file
        for file in files
        if file.location == source or file.suffix in PICTURE_SUFFIXES or _starts_like_a_photo(file)
    ]
    return Listing(photos, len(files) - len(photos), warnings)


def list_files(
    source: Location, skip: Callable[[Location], bool] = lambda _: False
) -> tuple[list[SourceFile], list[str]]:
    """Every file that is not hidden, in order of name, and what could not be listed."""
    if source.is_web:
        name = unquote(PurePosixPath(urlsplit(source.path).path).name)
        return [SourceFile(name or "photo", source)], []
    info = source.info()
    if info is None:
        raise UsageError(f"{source} does not exist.")
    if info["type"] == "file":
        return [SourceFile(printable(PurePosixPath(source.path).name), source)], []
    if info["type"] != "directory":
        raise UsageError(f"{source} is neither a file nor a folder.")

    warnings: list[str] = []
    if source.is_local:
        names = _walk(source, skip, warnings)
        files = [SourceFile(printable(name), source / name) for name in names]
    else:
        files = list(_objects(source, skip))
    return sorted(files, key=lambda file: file.name), warnings


def _walk(source: Location, skip: Callable[[Location], bool], warnings: list[str]) -> Iterator[str]:
    """Follows links, but enters no folder twice, nor one that holds the source."""

    def unreadable(error: OSError) -> None:
        warnings.append(f"{UNLISTED} {printable(error.filename)}: {error.strerror}")

    root = Path(source.path)
    linked = {root, *root.parents}
    for folder, subfolders, files in os.walk(root, onerror=unreadable, followlinks=True):
        wanted = []
        for name in sorted(subfolders):
            path = Path(folder, name)
            target = path.resolve()
            if _is_hidden(name) or skip(Location.parse(target)):
                continue
            if path.is_symlink():
                if target in linked or target.is_relative_to(root):
                    continue
                linked.add(target)
            wanted.append(name)
        subfolders[:] = wanted
        for name in files:
            path = Path(folder, name)
            # Reading a pipe would wait for ever. A broken link stays, to be rejected.
            is_special = os.path.exists(path) and not os.path.isfile(path)
            relative = path.relative_to(root).as_posix()
            if not (_is_hidden(name) or is_special):
                yield relative


def _objects(source: Location, skip: Callable[[Location], bool]) -> Iterator[SourceFile]:
    skipped: dict[str, bool] = {}
    for name, info in source.files().items():
        parts = name.split("/")
        folders = ["/".join(parts[:depth]) for depth in range(1, len(parts))]
        skipped |= {folder: skip(source / folder) for folder in folders if folder not in skipped}
        if not any(map(_is_hidden, parts)) and not any(skipped[folder] for folder in folders):
            yield SourceFile(printable(name), source / name, entity_tag(info))


def _starts_like_a_photo(file: SourceFile) -> bool:
    """An object that its bucket withholds may be one, and is listed so that this is reported."""
    location = file.location
    try:
        with location.errors("read"):
            start = location.fs.cat_file(location.path, start=0, end=SIGNATURE_BYTES)
    except StorageError:
        return file.tag is not None and not file.tag.endswith(":0")
    return photo_format(start) is not None


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name in SYSTEM_FOLDERS
