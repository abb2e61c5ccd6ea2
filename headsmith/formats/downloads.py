"""Copies of remote files on this machine's disk, where a large photo fits beside its pixels."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from headsmith.errors import DownloadError, InputError
from headsmith.store.locations import Location, StorageError

_kept: ContextVar[tuple[ExitStack, dict[str, str]] | None] = ContextVar("kept", default=None)


@contextmanager
def keeping_downloads() -> Iterator[None]:
    """Within this block a file is downloaded once, however often it is opened."""
    with ExitStack() as folders:
        token = _kept.set(_kept.get() or (folders, {}))
        try:
            yield
        finally:
            _kept.reset(token)


@contextmanager
def on_this_machine(file: Location) -> Iterator[str]:
    """A path to the file's content. Raises `InputError`, such as `DownloadError`."""
    if file.is_local:
        yield file.path
        return
    with ExitStack() as own:
        folders, paths = _kept.get() or (own, {})
        if file.path not in paths:
            paths[file.path] = _download(file, folders)
        yield paths[file.path]


def _download(file: Location, folders: ExitStack) -> str:
    try:
        with file.errors("download"):
            folder = folders.enter_context(tempfile.TemporaryDirectory(prefix="headsmith-"))
            path = os.path.join(folder, "file")
            try:
                file.fs.get_file(file.path, path)
            except FileNotFoundError:  # its words are the whole address, with any signature
                raise InputError(f"there is no file at {file}") from None
    except StorageError as error:
        raise DownloadError(str(error)) from error
    return path
