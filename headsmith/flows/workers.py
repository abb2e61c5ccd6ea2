"""Worker processes that take one job at a time."""

import contextvars
import importlib
import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from prefect import Task
from prefect.futures import PrefectFuture
from prefect.task_runners import ProcessPoolTaskRunner
from prefect.utilities.annotations import quote

WORKER_BYTES = 2_500_000_000
MAX_DEFAULT_WORKERS = 4

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_worker_count() -> int:
    """One a core, as far as the machine's memory, or the container's, allows."""
    limits = [core_count(), MAX_DEFAULT_WORKERS]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // WORKER_BYTES)
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) // WORKER_BYTES)
    return max(1, min(limits))


class _Worker(ProcessPoolTaskRunner):
    """A pool of one, because a process that dies takes its whole pool with it."""

    def __init__(self, threads: int, modules: tuple[str, ...]) -> None:
        super().__init__(max_workers=1, initializer=_start_worker, initargs=(threads, modules))
        self._context = contextvars.copy_context()
        others = set(multiprocessing.active_children())
        self.__enter__()
        assert self._executor is not None
        self._executor.submit(int)  # the process starts with its first call: let that be now
        self._processes = set(multiprocessing.active_children()) - others

    def _forward_subprocess_messages(self) -> None:
        # Prefect's thread would not see the run's settings, and would report to another server.
        self._context.run(super()._forward_subprocess_messages)

    def stop(self, *, at_once: bool) -> None:
        if at_once:
            for process in self._processes:
                process.kill()
        self.__exit__(None, None, None)


class Workers:
    """They start at once, and import `modules` while the caller does something else."""

    def __init__(self, count: int, modules: tuple[str, ...] = ()) -> None:
        self._arguments = (max(1, core_count() // count), modules)
        self._workers = [_Worker(*self._arguments) for _ in range(count)]

    @property
    def count(self) -> int:
        return len(self._workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for worker in self._workers:
            worker.stop(at_once=error_type is not None)

    def map(
        self, task: Task[..., Result], items: Iterable[Item], **shared: Any
    ) -> Iterator[tuple[Item, Result | None]]:
        """Each item with `task(item=item, **shared)` as it finishes, or None if its worker died.

        No more items are in flight than there are workers, however many there are to come.
        """
        waiting = iter(items)
        finished: queue.Queue[tuple[int, Item, PrefectFuture[Result]]] = queue.Queue()

        def start_next(index: int) -> int:
            for item in waiting:
                future = self._workers[index].submit(task, {"item": quote(item), **shared})
                future.add_done_callback(lambda _, done=(index, item, future): finished.put(done))  # type: ignore[misc]
                return 1
            return 0

        running = sum(map(start_next, range(len(self._workers))))
        while running:
            index, item, future = finished.get()
            try:
                result: Result | None = future.result()
            except BrokenProcessPool:
                result = None
                self._workers[index].stop(at_once=True)
                self._workers[index] = _Worker(*self._arguments)
            running += start_next(index) - 1
            yield item, result


def _start_worker(threads: int, modules: tuple[str, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process ends its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        own = os.environ.get(variable, "")  # a user's lower limit stands
        os.environ[variable] = str(
            min(threads, int(own) or threads) if own.isdecimal() else threads
        )
    for module in modules:
        # The task that needs it raises the same error, where it can be reported.
        with suppress(Exception):
            importlib.import_module(module)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
