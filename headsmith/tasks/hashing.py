"""The hashes of inputs. An object in a bucket is downloaded for its hash only when it changes."""

import re

from headsmith.errors import DownloadError
from headsmith.formats.sources import SourceFile
from headsmith.store.artifacts import Store
from headsmith.store.locations import StorageError
from headsmith.store.notes import read_note, seen_note, try_note
from headsmith.store.remotes import entity_tag


def known_hash(file: SourceFile, store: Store) -> str | None:
    """Of a bucket's object that this store has seen, and that has not changed since."""
    return _noted(file, _tag(file), store)


def file_hash(file: SourceFile, store: Store | None) -> str:
    """The SHA-256 of the content. Raises `InputError`."""
    tag = _tag(file) if store else None
    if store and (known := _noted(file, tag, store)):
        return known
    with file.open() as (_, sha256):
        # If it changed meanwhile, the hash may be of either content.
        if store and tag and tag == _current_tag(file):
            try_note(seen_note(store, str(file.location), tag), sha256=sha256)
        return sha256


def _noted(file: SourceFile, tag: str | None, store: Store) -> str | None:
    sha256 = read_note(seen_note(store, str(file.location), tag)).get("sha256") if tag else None
    return sha256 if isinstance(sha256, str) and re.fullmatch("[0-9a-f]{64}", sha256) else None


def _tag(file: SourceFile) -> str | None:
    return file.tag or _current_tag(file)


def _current_tag(file: SourceFile) -> str | None:
    if file.location.is_local or file.location.is_web:
        return None
    try:
        return entity_tag(file.location.info())
    except StorageError as error:
        raise DownloadError(str(error)) from error
