"""The workers of a Dask cluster, which take one job at a time as this machine's do.

Each call is tied to a worker. Left to itself, Dask would hand an input that kills its worker to
three more.
"""

import faulthandler
import functools
import inspect
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any
from urllib.parse import urlsplit

import cloudpickle
from distributed import Client, Future, KilledWorker
from prefect_dask.client import PrefectDaskClient

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows.pool import TOO_SLOW, Call, Pool
from headsmith.flows.server import is_private_server
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.store.remotes import safe_cause, without_secrets

GPU = "GPU"
"""The resource that a worker declares, as with `dask worker --resources GPU=1`."""
WORKER_LOST = "two of the cluster's workers died on it, perhaps for lack of memory"
CONNECT_S, POLL_INTERVAL_S, WORKER_WAIT_S = 15, 1.0, 600

_DASK_OPTIONS = inspect.getfullargspec(Client.submit).kwonlyargs
_ONE_JOB = threading.Lock()


class _LimitedClient(Client):
    """Between Prefect's client and Dask's, where a task has become a plain function."""

    limit_s = 0.0

    def submit(self, func: Callable[..., Any], **kwargs: Any) -> Future:  # type: ignore[override]
        options = {name: kwargs.pop(name) for name in _DASK_OPTIONS if name in kwargs}
        # As bytes, so that the scheduler neither opens the call nor imports what it needs.
        call = cloudpickle.dumps(functools.partial(func, **kwargs))
        return super().submit(_run_alone, call, self.limit_s, **options)


class _Client(PrefectDaskClient, _LimitedClient):
    pass


class Cluster(Pool[str]):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.limits)
        self._settings, self._name = settings, without_secrets(str(settings.dask))
        self._gpus: dict[str, bool] = {}
        """Whether each worker has one, by address."""
        self._futures: dict[str, tuple[Future, float]] = {}
        self._finished: queue.Queue[Future] = queue.Queue()
        self._retried: set[Call] = set()
        self._polled = self._last_work = time.monotonic()
        try:
            self._client = _Client(settings.dask, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            problem = f"The Dask scheduler at {self._name} does not answer: {safe_cause(error)}"
            raise HeadsmithError(problem) from None
        try:
            self._poll()
            while not self._gpus:
                self._wait()
            self._check()
        except BaseException:
            self._client.close()
            raise
        self._expects_gpus = any(self._gpus.values())

    @property
    def has_gpu_workers(self) -> bool:
        return self._expects_gpus

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._client.close(timeout=5)  # the scheduler then drops what has not started

    def _places(self) -> Sequence[str]:
        return sorted(self._gpus, key=self._gpus.__getitem__)

    def _suits(self, place: str, call: Call) -> bool:
        return self._gpus[place] or not (call.on_gpu and self._expects_gpus)

    def _start(self, place: str, call: Call) -> None:
        self._client.limit_s = 60 * self._minutes(call)
        future = self._client.submit(
            call.task,
            key=f"{call.task.name}-{uuid.uuid4().hex}",
            workers=[place],
            resources={GPU: 1} if call.on_gpu and self._gpus[place] else None,
            parameters=call.parameters,
            return_type="state",
        )
        self._futures[place] = future, time.monotonic()
        future.add_done_callback(self._finished.put)

    def _wait(self) -> tuple[Call, Any] | None:
        if time.monotonic() - self._polled >= POLL_INTERVAL_S:
            self._poll()
        for place in self._running.keys() - self._gpus.keys():
            return self._lose(place)
        if self._running:
            self._last_work = time.monotonic()
        elif time.monotonic() - self._last_work > WORKER_WAIT_S:
            kind = "GPU worker" if self._gpus else "worker"
            raise HeadsmithError(
                f"The Dask cluster at {self._name} has had no {kind} for {WORKER_WAIT_S} s."
            )
        try:
            future = self._finished.get(timeout=POLL_INTERVAL_S)
        except queue.Empty:
            return None
        places = [place for place, (own, _) in self._futures.items() if own.key == future.key]
        return self._collect(places[0], future) if places else None

    def _collect(self, place: str, future: Future) -> tuple[Call, Any] | None:
        try:
            state = future.result(timeout=CONNECT_S)
        except (KilledWorker, TimeoutError):  # its worker has gone with the result
            return self._lose(place)
        except Exception:
            self._poll()  # an error of its own, if the scheduler has gone
            raise
        call = self._running.pop(place)
        del self._futures[place]
        self._retried.discard(call)
        return call, state.result()

    def _lose(self, place: str) -> tuple[Call, None] | None:
        """A machine may go for reasons of its own, so an input is blamed only the second time."""
        call, (future, started) = self._running.pop(place), self._futures.pop(place)
        future.cancel()
        if time.monotonic() - started >= 60 * self._minutes(call):
            self.loss = TOO_SLOW.format(self._minutes(call))
        elif call in self._retried:
            self.loss = WORKER_LOST
        else:
            self._retried.add(call)
            self.add(call)
            return None
        self._retried.discard(call)
        return call, None

    def _poll(self) -> None:
        """Workers may join and leave at any time."""
        try:
            identity = self._client.sync(self._client.scheduler.identity, n_workers=-1)
        except Exception as error:  # a closed connection shows in many ways
            raise HeadsmithError(f"The Dask scheduler at {self._name} has gone.") from error
        workers = identity["workers"].items()
        self._gpus = {address: own["resources"].get(GPU, 0) >= 1 for address, own in workers}
        self._polled = time.monotonic()

    def _check(self) -> None:
        """What would otherwise fail in every job, or scatter the results over several disks."""
        if self._settings.device == "cuda" and not any(self._gpus.values()):
            raise UsageError(
                f"No worker at {self._name} has a GPU. Start one with `--resources {GPU}=1`."
            )
        hosts = {urlsplit(address).hostname for address in self._gpus}
        if is_private_server() and hosts - {"127.0.0.1", "localhost", "::1"}:
            raise UsageError(
                "Dask workers beyond loopback need a Prefect server that they can reach. "
                "Set PREFECT_API_URL."
            )
        probe = Location.parse(self._settings.store) / f".partial-{uuid.uuid4().hex}/probe"
        probe.write(b"probe")
        try:
            answers = self._client.run(_problem, probe, version("headsmith"), on_error="return")
        finally:
            probe.remove()
            Location(probe.fs, probe.path.rpartition("/")[0]).remove_if_empty()
        for address, problem in answers.items():
            if problem and not isinstance(problem, OSError):  # one that has just left
                raise HeadsmithError(f"The Dask worker {address} cannot be used: {problem}")


def _problem(probe: Location, wanted: str) -> str | None:
    if (own := version("headsmith")) != wanted:
        return f"it has headsmith {own}, and this machine has {wanted}."
    if probe.read() is None:
        return "it does not see the store. Name a bucket, or a folder that every machine mounts."
    return None


def _run_alone(call: bytes, limit_s: float) -> Any:
    """Steps share a process's caches and random generators, so its threads take turns."""
    with _ONE_JOB:
        # This watchdog needs no interpreter lock, so it also ends a hang in native code.
        faulthandler.dump_traceback_later(limit_s, exit=True, file=sys.__stderr__ or sys.stderr)
        try:
            return cloudpickle.loads(call)()
        finally:
            faulthandler.cancel_dump_traceback_later()
