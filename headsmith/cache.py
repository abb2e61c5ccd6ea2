"""The per-user cache of models that are fetched or built on first use, and safe writing."""

import os
import tempfile
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """`HEADSMITH_CACHE`, or the platform's cache folder."""
    return Path(os.environ.get("HEADSMITH_CACHE") or platformdirs.user_cache_dir("headsmith"))


def nearest_present(path: Path) -> Path:
    """The path itself if it is there, or else the nearest of its parents that is."""
    return next(each for each in (path, *path.absolute().parents) if os.path.exists(each))


def writing_problem(folder: Path) -> str | None:
    """Why a folder cannot be written, or made. Trying leaves nothing behind."""
    present = nearest_present(folder)
    try:
        tempfile.TemporaryFile(dir=present).close()
    except OSError as error:
        cause = error.strerror if present.is_dir() else f"{present} is a file"
        return f"{folder.absolute()} cannot be written: {cause}"
    return None


def write_atomically(path: Path, data: bytes) -> None:
    """Write a file so that a reader sees all of it or none, even if this process is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as folder:
        partial = Path(folder, "file")
        partial.write_bytes(data)
        partial.replace(path)
