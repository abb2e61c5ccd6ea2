"""What happens inside a worker process: its set-up, and each task's run."""

import ctypes
import importlib
import multiprocessing
import os
import pickle
import signal
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import cloudpickle
from prefect.context import SettingsContext, SyncClientContext, hydrated_context
from prefect.events.clients import NullEventsClient
from prefect.events.worker import EventsWorker
from prefect.task_engine import run_task_sync
from prefect.utilities.annotations import quote

from headsmith.flows.importing import importing

OOM_SCORE = 500
"""Out of memory, Linux then ends a worker before the process that leads the run."""
KEPT_BYTES = 1 << 29
"""Of freed memory, for the next arrays."""
LARGEST_KEPT_BLOCKS = (1 << 25, 1 << 28)
"""An older glibc refuses the second."""
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
"""Options of glibc's `mallopt`."""

_flow_run = ExitStack()


def start(threads: int, modules: tuple[str, ...], has_audience: bool) -> None:
    """Without an audience, as on a private server, the tasks' events are dropped."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process ends its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(str(OOM_SCORE))
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        own = os.environ.get(variable, "")  # a user's lower limit stands
        os.environ[variable] = str(
            min(threads, int(own) or threads) if own.isdecimal() else threads
        )
    # Threads that spin while they wait make a fit five times as slow on a busy machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    if not has_audience:
        EventsWorker.set_client_override(NullEventsClient)
    keep_freed_memory()
    with importing(own_process=True):
        for module in modules:
            # The task that needs it raises the same error, where it can be reported.
            with suppress(Exception):
                importlib.import_module(module)


def run_task(call: bytes, flow_run: bytes | None) -> bytes:
    """The state of a task's run. `flow_run` is Prefect's context, whenever that is a new one.

    Prefect's own runner sends the context, and opens two clients, for each task: 0.25 s.
    """
    if flow_run is not None:
        _enter(flow_run)
    task, values = pickle.loads(call)
    parameters = {name: quote(value) for name, value in values.items()}  # so none is searched
    state = run_task_sync(task, parameters=parameters, return_type="state")
    EventsWorker.instance().wait_until_empty()  # this process may be ended at any time
    return cloudpickle.dumps(state)


def keep_freed_memory() -> None:
    """glibc hands each large block back to the system, and pays page faults for the next."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_TRIM_THRESHOLD, KEPT_BYTES)
        for size in LARGEST_KEPT_BLOCKS:
            mallopt(_MMAP_THRESHOLD, size)


def _enter(flow_run: bytes) -> None:
    _flow_run.close()
    context, variables = pickle.loads(flow_run)
    os.environ.update(variables)  # for the threads and processes that do not see the context
    _flow_run.enter_context(SettingsContext(**context.pop("settings_context")))
    client = _flow_run.enter_context(SyncClientContext.get_or_create()).client
    _flow_run.enter_context(hydrated_context(context, client))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
