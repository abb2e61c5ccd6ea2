"""Mistakes in the paths that a user types, found before anything slow is loaded.

Only paths on this machine are looked at. The flows check all paths again, URLs too.
"""

import difflib
import itertools
import os
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from headsmith.cache import writing_problem
from headsmith.errors import UsageError

Content = Literal["photo", "scan", "ct", "head", "archive", "video"]

USES: dict[Content, str] = {
    "photo": "photos: `headsmith photos` makes heads of those",
    "scan": "3D scans: `headsmith register` takes one, and `headsmith dataset` a folder of people",
    "ct": "a CT: `headsmith skull extract` and `headsmith skull register` read those",
    "head": "a head: `headsmith animate` and `headsmith skull` take those",
    "archive": "an archive: unpack it, and give the folder",
    "video": "a video: save some of its frames as photos",
}
HEAD_FILES = ("head.json", "rig.safetensors")
RUN_ENTRIES = {"heads", "viewer", "index.html", "results.jsonl"}
MOST_SEEN = 1000
"""Files: enough to tell what a folder is for."""


def check_input(text: str) -> None:
    if (path := _local(text)) is None or os.path.exists(path):
        return
    absent = f"{path.absolute()} does not exist."
    if re.search(r"[*?]", text):
        raise UsageError(f"{absent} Give the folder, and not a pattern.")
    names = {name.casefold(): name for name in _names(path.parent)}
    near = difflib.get_close_matches(path.name.casefold(), names, 1, 0.7)
    if near and names[near[0]] != path.name:
        raise UsageError(f"{absent} Did you mean {_typed(path.with_name(names[near[0]]))}?")
    raise UsageError(f"{absent} Check the path, and the order of the arguments.")


def check_out(text: str) -> None:
    if (path := _local(text)) is None:
        if text.startswith(("http://", "https://")):
            raise UsageError("A web address cannot be written to. Give --out a folder or a bucket.")
    elif os.path.isfile(path):
        raise UsageError(f"{path.absolute()} is a file. Give --out a folder.")
    elif problem := writing_problem(path):
        raise UsageError(f"{problem}. Give --out another folder.")


def is_photos_output(text: str) -> bool:
    return (path := _local(text)) is not None and set(_names(path)) == RUN_ENTRIES


def check_not_swapped(source: str, out: str) -> None:
    """`photos` would search its own textures and previews for faces."""
    if is_photos_output(source) and _local(source) != _local(out):
        raise UsageError(
            f"{source} is what `headsmith photos` wrote. "
            "Give the photos first, and the folder for the heads after --out."
        )


def advice(text: str, wanted: Collection[Content]) -> Iterator[str]:
    """After a failure: what the path holds in place of what is `wanted`, and what takes that."""
    if (path := _local(text)) is None:
        return
    found: Content | None = "head"
    if not _is_head(path):
        folders = (path, path / "heads", path / "people")
        nearby = [path.parent, *(own / name for own in folders for name in _names(own)[:10])]
        if head := next(filter(_is_head, nearby), None):
            if "head" in wanted:
                yield f"Did you mean {_typed(head)}?"
            return
        seen = Counter(filter(None, map(_content, itertools.islice(_files(path), MOST_SEEN))))
        # A scan comes with pictures, its textures.
        found = "scan" if "scan" in seen else max(seen, key=seen.__getitem__, default=None)
        if any(each in seen for each in wanted if each != "photo"):
            return
    if found and found not in wanted:
        yield f"{_typed(path)} holds {USES[found]}."


def _local(text: str) -> Path | None:
    if re.match(r"(s3a?|https?):(?!//)[/\\]", text):
        raise UsageError(f"A URL has two slashes, as in {text.partition(':')[0]}://NAME/PATH.")
    if not text:
        raise UsageError("A path is empty. Is a variable of your shell unset?")
    return None if re.match(r"\w[\w+]+://", text) else Path(os.path.expanduser(text))


def _names(folder: Path) -> list[str]:
    with suppress(OSError):
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    return []


def _files(path: Path) -> Iterator[str]:
    if os.path.isfile(path):
        yield path.name
    for _, folders, names in os.walk(path):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from names


def _content(name: str) -> Content | None:
    from headsmith.formats.meshes import MESH_SUFFIXES
    from headsmith.formats.sources import PICTURE_SUFFIXES

    suffixes: dict[Content, Collection[str]] = {
        "photo": PICTURE_SUFFIXES,
        "scan": MESH_SUFFIXES,
        "ct": (".nii", ".nii.gz", ".dcm"),
        "archive": (".zip", ".7z", ".rar", ".tgz", ".tar.gz"),
        "video": (".mp4", ".mov", ".avi", ".mkv", ".webm"),
    }
    return next((own for own in suffixes if name.lower().endswith(tuple(suffixes[own]))), None)


def _is_head(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in HEAD_FILES)


def _typed(path: Path) -> str:
    return shlex.quote(str(path))
