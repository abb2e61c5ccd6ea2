"""The per-user cache of models that are fetched or built on first use."""

import os
import tempfile
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """`HEADSMITH_CACHE`, or the platform's cache folder."""
    return Path(os.environ.get("HEADSMITH_CACHE") or platformdirs.user_cache_dir("headsmith"))


def write_atomically(path: Path, data: bytes) -> None:
    """Write a file so that a reader sees all of it or none, even if this process is killed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as folder:
        partial = Path(folder, "file")
        partial.write_bytes(data)
        partial.replace(path)
