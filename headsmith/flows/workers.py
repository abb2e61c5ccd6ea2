"""Worker processes that take one job at a time."""

import contextvars
import multiprocessing
import os
import pickle
import queue
import time
from collections.abc import Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import cloudpickle
from prefect.context import FlowRunContext, serialize_context
from prefect.settings import get_current_settings
from prefect.task_runners import ProcessPoolTaskRunner

from headsmith.flows import worker_process
from headsmith.flows.pool import TOO_SLOW, WORKER_DIED, Call, Pool
from headsmith.flows.server import is_private_server
from headsmith.schemas.limits import LimitSettings
from headsmith.schemas.settings import Settings

WORKER_BYTES = 2_500_000_000
MAX_DEFAULT_WORKERS = 4
TASKS_PER_CONTEXT = 500
"""Prefect's context in a worker holds on to the state of each task, so it is renewed."""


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


def open_pool(settings: Settings, jobs: int | None, modules: tuple[str, ...] = ()) -> Pool[Any]:
    """The cluster, or else workers on this machine for so many jobs. None: any number."""
    if settings.dask and jobs != 0:
        from headsmith.flows.cluster import Cluster

        return Cluster(settings)
    most = settings.workers or default_worker_count()
    count = max(1, most if jobs is None else min(most, jobs))
    return Workers(count, modules, settings.limits, eager=bool(jobs))


class _Worker(ProcessPoolTaskRunner):
    """A pool of one, because a process that dies takes its whole pool with it."""

    def __init__(self, threads: int, modules: tuple[str, ...]) -> None:
        super().__init__(
            max_workers=1,
            initializer=worker_process.start,
            initargs=(threads, modules, not is_private_server()),
        )
        self._context = contextvars.copy_context()
        others = set(multiprocessing.active_children())
        self.__enter__()
        assert self._executor is not None
        self._executor.submit(int)  # the process starts with its first call: let that be now
        self._processes = set(multiprocessing.active_children()) - others
        self.future: Future[bytes] | None = None
        self.deadline = 0.0
        self._flow_run: object = ()
        self._tasks = 0

    def begin(self, call: Call) -> Future[bytes]:
        """Of the pickled state of the task's run."""
        assert self._executor is not None
        context = None
        flow_run, self._tasks = FlowRunContext.get(), self._tasks + 1
        if flow_run is not self._flow_run or self._tasks % TASKS_PER_CONTEXT == 0:
            variables = get_current_settings().to_environment_variables(exclude_unset=True)
            context = cloudpickle.dumps((serialize_context(), variables))
            self._flow_run = flow_run
        pickled = cloudpickle.dumps((call.task, call.parameters))
        self.future = self._executor.submit(worker_process.run_task, pickled, context)
        return self.future

    @property
    def has_died(self) -> bool:
        return bool(wait([process.sentinel for process in self._processes], timeout=0))

    def _forward_subprocess_messages(self) -> None:
        # Prefect's thread would not see the run's settings, and would report to another server.
        self._context.run(super()._forward_subprocess_messages)

    def kill(self) -> None:
        for process in self._processes:
            process.kill()
        if self._subprocess_message_queue is not None:
            # It may have died holding the queue's lock, for which this process would wait at exit.
            self._subprocess_message_queue.cancel_join_thread()

    def stop(self) -> None:
        self.__exit__(None, None, None)


class Workers(Pool[int]):
    """Eager ones start at once, and import `modules` while the caller does something else."""

    def __init__(
        self,
        count: int,
        modules: tuple[str, ...] = (),
        limits: LimitSettings | None = None,
        *,
        eager: bool = True,
    ) -> None:
        super().__init__(limits)
        self._count, self._arguments = count, (max(1, core_count() // count), modules)
        self._workers = {place: _Worker(*self._arguments) for place in range(count * eager)}
        self._finished: queue.Queue[tuple[int, Future[bytes]]] = queue.Queue()

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for worker in self._workers.values() if error_type else ():
            worker.kill()
        for worker in self._workers.values():
            worker.stop()

    def _places(self) -> Sequence[int]:
        return range(self._count)

    def _start(self, place: int, call: Call) -> None:
        if place in self._workers and self._workers[place].has_died:  # of no input's doing
            self._discard(place)
        if place not in self._workers:
            self._workers[place] = _Worker(*self._arguments)
        worker = self._workers[place]
        worker.deadline = time.monotonic() + 60 * self._minutes(call)
        future = worker.begin(call)
        future.add_done_callback(lambda _: self._finished.put((place, future)))

    def _wait(self) -> tuple[Call, Any] | None:
        deadline, place = min((self._workers[own].deadline, own) for own in self._running)
        try:
            place, future = self._finished.get(timeout=max(0, deadline - time.monotonic()))
        except queue.Empty:
            return self._lose(place, TOO_SLOW.format(self._minutes(self._running[place])))
        if place not in self._workers or future is not self._workers[place].future:
            return None  # of a worker that was stopped
        try:
            result = pickle.loads(future.result()).result()
        except BrokenProcessPool:
            return self._lose(place, WORKER_DIED)
        return self._running.pop(place), result

    def _lose(self, place: int, reason: str) -> tuple[Call, None]:
        self.loss = reason
        self._discard(place)
        return self._running.pop(place), None

    def _discard(self, place: int) -> None:
        worker = self._workers.pop(place)
        worker.kill()
        worker.stop()
