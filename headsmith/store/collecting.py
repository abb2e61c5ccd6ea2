"""Finding and deleting what no artifact needs, while flows go on writing.

A flow writes every blob of an artifact anew, and then its manifest. So a blob that no manifest
names is either young, and about to be named, or garbage.
"""

import os
import re
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from headsmith.schemas.artifacts import Artifact
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, modified_at
from headsmith.store.notes import SEEN
from headsmith.store.registry import Registry

GRACE_S = 3600.0
"""Longer than any artifact takes to write, and than clocks differ."""
PARTIAL = ".partial-"
_BLOB = re.compile(r"blobs/[0-9a-f]{2}/([0-9a-f]{64})")


@dataclass
class Garbage:
    """Sizes by path in the store."""

    before: float
    """A file that was written after this time is left alone."""
    expired: list[str] = field(default_factory=list)
    """Keys of artifacts, the youngest first."""
    blobs: dict[str, int] = field(default_factory=dict)
    partial: dict[str, int] = field(default_factory=dict)
    """Left by killed runs."""
    notes: dict[str, int] = field(default_factory=dict)
    too_young: int = 0
    """Blobs and partial files that a running flow may still need."""


def find_garbage(store: Store, grace_s: float = GRACE_S, max_age_s: float | None = None) -> Garbage:
    """Changes nothing. With `max_age_s`, older artifacts expire unless a kept one needs them."""
    now = time.time()
    garbage = Garbage(before=now - grace_s)
    # Files before manifests: a blob is then named by any manifest that was there when it was seen.
    files = store.root.files()
    artifacts = {artifact.key: artifact for artifact in store}
    kept = set(artifacts)
    if max_age_s is not None:
        young = {key for key in kept if artifacts[key].created.timestamp() >= now - max_age_s}
        trained = {own.artifact for own in Registry(store).versions() if own.artifact}
        kept = set(_with_ancestors(young | trained, artifacts))
        garbage.expired = sorted(
            artifacts.keys() - kept, key=lambda key: artifacts[key].created, reverse=True
        )
    needed = {blob.sha256 for key in kept for blob in artifacts[key].blobs.values()}
    for path, info in files.items():
        blob = _BLOB.fullmatch(path)
        if any(part.startswith(PARTIAL) for part in path.split("/")[:-1]):
            heap = garbage.partial
        elif blob and blob[1] not in needed:
            heap = garbage.blobs
        elif path.startswith(f"{SEEN}/") and max_age_s is not None:
            if modified_at(info) < now - max_age_s:
                garbage.notes[path] = info["size"]
            continue
        else:
            continue
        if modified_at(info) <= garbage.before:
            heap[path] = info["size"]
        else:
            garbage.too_young += 1
    return garbage


def delete_garbage(store: Store, garbage: Garbage) -> int:
    """Returns the bytes freed. Manifests go first, so that a killed collection damages nothing."""
    for key in garbage.expired:
        artifact = store.get(key)
        if artifact and artifact.created.timestamp() <= garbage.before:
            store.withdraw(key)
    freed = 0
    for path, size in (garbage.blobs | garbage.partial | garbage.notes).items():
        if _remove_if_older(store.root / path, garbage.before):
            freed += size
    for path in garbage.partial:
        (store.root / path.rpartition("/")[0]).remove_if_empty()
    return freed


def _with_ancestors(keys: Collection[str], artifacts: Mapping[str, Artifact]) -> Iterator[str]:
    waiting, seen = list(keys), set()
    while waiting:
        key = waiting.pop()
        if key in artifacts and key not in seen:
            seen.add(key)
            waiting += artifacts[key].parents
            yield key


def _remove_if_older(file: Location, before: float) -> bool:
    """A flow may have written the same blob again since it was listed."""
    info = file.info()
    if info is None or modified_at(info) > before:
        return False
    if not file.is_local:
        file.remove()
        return True
    # Taken aside in one step and looked at again, which leaves no moment for a write to be lost in.
    aside = Path(file.path).parent / f"{PARTIAL}gc-{os.getpid()}" / "file"
    with file.errors("delete"):
        aside.parent.mkdir(exist_ok=True)
        try:
            with suppress(FileNotFoundError):
                os.rename(file.path, aside)
                if aside.stat().st_mtime <= before:
                    aside.unlink()
                    return True
                aside.replace(file.path)
        finally:
            with suppress(OSError):
                aside.parent.rmdir()
    return False
