"""Limits among the processes of one machine. The system frees a lock when its holder dies."""

import getpass
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from headsmith.cache import cache_folder
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.tasks.steps import resolve_device

POLL_INTERVAL_S = 0.05


@contextmanager
def slot(name: str, count: int, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """At most `count` holders of this name are in the block at once."""
    folder = _folder()
    locks = [FileLock(folder / f"{hash_of(name)[:32]}-{number}") for number in range(count)]
    if not (held := _any_of(locks)):
        on_wait()
    while not held:
        time.sleep(POLL_INTERVAL_S)
        held = _any_of(locks)
    try:
        yield
    finally:
        held.release()


@contextmanager
def one_run_at_a_time(out: str | Path, progress: Progress | None = None) -> Iterator[None]:
    """Take it before planning, so that the run which waited sees what the other made."""
    place, shown = Location.parse(out), progress or Progress()
    with slot(f"out {place}", 1, lambda: shown.begin(f"Waiting for another run in {place}", None)):
        yield


@contextmanager
def device_slot(settings: Settings, devices: int = 1) -> Iterator[str]:
    """`cpu`, or `cuda` once each of the first so many GPUs has room for another task."""
    # A cluster's CPU workers take jobs too. Only the GPU stages are tied to those with a GPU.
    wanted = "auto" if settings.dask and settings.device == "cuda" else settings.device
    device = resolve_device(wanted)
    if device != "cuda":
        yield device
        return
    import torch

    with ExitStack() as held:
        # Named by UUID, since each process may number them differently, and taken in order.
        for gpu in sorted(str(torch.cuda.get_device_properties(n).uuid) for n in range(devices)):
            held.enter_context(slot(f"gpu {gpu}", settings.limits.tasks_per_gpu))
        held.callback(torch.cuda.empty_cache)
        yield device


def _any_of(locks: Sequence[FileLock]) -> FileLock | None:
    for lock in locks:
        with suppress(Timeout):
            lock.acquire(blocking=False)
            return lock
    return None


def _folder() -> Path:
    folder = cache_folder() / "locks"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir(), f"headsmith-locks-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
    return folder
