"""A file or folder, on this machine or behind an fsspec URL."""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import fsspec
from fsspec.implementations.local import LocalFileSystem

from headsmith.cache import write_atomically
from headsmith.errors import HeadsmithError, UsageError
from headsmith.store.remotes import is_missing_bucket, options_for, safe_cause, without_secrets


class StorageError(HeadsmithError):
    """A folder or bucket cannot be read or written."""


def printable(name: str) -> str:
    r"""A file name as valid Unicode: a byte that is not UTF-8 is spelt like `\xe9`."""
    return os.fsencode(name).decode("utf-8", "backslashreplace")


def modified_at(info: dict[str, Any]) -> float:
    """From fsspec's description of a file. One whose age is unknown counts as new."""
    when = info.get("LastModified") or info.get("mtime")
    return when.timestamp() if isinstance(when, datetime) else float(when or time.time())


@dataclass(frozen=True)
class Location:
    """Every method raises `StorageError`, naming the place and the cause."""

    fs: fsspec.AbstractFileSystem
    path: str

    @classmethod
    def parse(cls, url: str | Path) -> Self:
        """From a path, or a URL such as `s3://bucket/prefix`."""
        text = os.fspath(url)
        scheme = re.match(r"(\w[\w+]+)://", text)
        if not text:
            raise UsageError("A path is empty.")
        if scheme is None:
            # Not left to fsspec, which reads `::` in a folder's name as a chain of URLs.
            return cls(LocalFileSystem(), Path(text).expanduser().resolve().as_posix())
        if scheme[1] in ("s3", "s3a") and re.match(r"[^/]*:.*@|[^/]*@", text[scheme.end() :]):
            raise UsageError(
                f"{scheme[0]}{text.rpartition('@')[2]} has credentials in its URL. "
                "Give them as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        try:
            fs, path = fsspec.core.url_to_fs(text, **options_for(scheme[1]))
        except (ValueError, ImportError) as error:
            raise UsageError(
                f"{without_secrets(text)} cannot be used: {safe_cause(error)}"
            ) from None
        return cls.parse(path) if isinstance(fs, LocalFileSystem) else cls(fs, path.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def is_web(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.fs, f"{self.path.rstrip('/')}/{name}")

    def __str__(self) -> str:
        url = self.path if self.is_local else self.fs.unstrip_protocol(self.path)
        return printable(without_secrets(url))

    def upwards(self) -> Iterator[Self]:
        """This place, and then each folder that holds it."""
        path = self.path
        while path:
            yield type(self)(self.fs, path)
            path = path.rpartition("/")[0]

    def read(self) -> bytes | None:
        """The file's content, or None if there is no such file."""
        with self.errors("read"):
            try:
                return self.fs.cat_file(self.path)
            except (FileNotFoundError, NotADirectoryError) as error:
                if is_missing_bucket(error):
                    raise
        return None

    def write(self, data: bytes) -> None:
        """A reader sees all of the file or none of it."""
        with self.errors("write"):
            if self.is_local:
                write_atomically(Path(self.path), data)
            else:
                self.fs.pipe_file(self.path, data)

    def create(self, data: bytes) -> bool:
        """Write the file whole, unless it exists. Of several who try at once, one gets True."""
        with self.errors("write"):
            try:
                if self.is_local:
                    _create_file(Path(self.path), data)
                else:
                    self.fs.pipe_file(self.path, data, mode="create")
            except OSError:
                # A bucket has several ways to say that the name is taken, and says so too when a
                # request that had got through is sent again.
                if (present := self.read()) is None:
                    raise
                return present == data
        return True

    def info(self) -> dict[str, Any] | None:
        """fsspec's description, with `type` and `size`, or None if nothing is there."""
        with self.errors("read"), suppress(FileNotFoundError, NotADirectoryError):
            return self.fs.info(self.path)
        return None

    def names(self) -> list[str]:
        """Of what lies directly in this folder, in order."""
        with self.errors("list"), suppress(FileNotFoundError, NotADirectoryError):
            paths = os.listdir(self.path) if self.is_local else self.fs.ls(self.path, detail=False)
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def sizes(self) -> dict[str, int]:
        """The size of every file below this folder, by relative path, in order."""
        return {path: info["size"] for path, info in self.files().items()}

    def files(self) -> dict[str, dict[str, Any]]:
        """Like `sizes`, with fsspec's whole description. A bucket is listed page by page."""
        prefix = self.path.rstrip("/") + "/"
        with self.errors("list"), suppress(FileNotFoundError, NotADirectoryError):
            found = self.fs.find(self.path, detail=True)
            return {
                path.removeprefix(prefix): found[path]
                for path in sorted(found)
                if path.startswith(prefix) and not path.endswith("/")
            }
        return {}

    def remove(self) -> None:
        """Delete this file, if it is there."""
        with self.errors("delete"), suppress(FileNotFoundError):
            self.fs.rm_file(self.path)

    def remove_if_empty(self) -> None:
        """Delete this folder unless it holds something. Buckets have no empty folders."""
        if self.is_local:
            with suppress(OSError):
                os.rmdir(self.path)

    @contextmanager
    def errors(self, action: str) -> Iterator[None]:
        """Turn a file system's failure into a `StorageError`."""
        try:
            yield
        except (HeadsmithError, MemoryError):
            raise
        except Exception as error:  # botocore's and aiohttp's errors are not all OSError
            # A logged traceback would show a remote's own error, with the whole of its URL.
            origin = error if self.is_local else None
            raise StorageError(f"Cannot {action} {self}: {safe_cause(error)}") from origin


def _create_file(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as folder:
        Path(folder, "file").write_bytes(data)
        try:
            os.link(Path(folder, "file"), path)
        except OSError:  # without hard links, as on exFAT, it is exclusive but not atomic
            with path.open("xb") as file:
                file.write(data)
