"""A planned batch and its workers, passed to a flow from the code that starts it.

A flow's parameters go to the server, so they cannot carry these. Yet the plan must come before the
flow, to know if Prefect is needed at all, and the workers should load while the server does.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from headsmith.flows.pool import Pool
from headsmith.flows.preflight import flow_settings
from headsmith.flows.workers import open_pool
from headsmith.schemas.settings import Settings
from headsmith.tasks.locks import one_run_at_a_time

GivenSettings = dict[str, Any] | Settings | None
"""A flow's parameter. A dictionary changes what the worker's environment gives."""


class Batch(Protocol):
    settings: Settings

    @property
    def job_count(self) -> int:
        """How many workers it can keep busy."""

    @property
    def worker_modules(self) -> tuple[str, ...]: ...


AnyBatch = TypeVar("AnyBatch", bound=Batch)

_handed_over: ContextVar[tuple[Any, Pool[Any]] | None] = ContextVar("batch", default=None)


@contextmanager
def handing_over(batch: Batch, pool: Pool[Any] | None = None) -> Iterator[Pool[Any]]:
    """For a flow that is called within this block. Without `pool`, workers are started for it."""
    arguments = (batch.settings, batch.job_count, batch.worker_modules)
    with nullcontext(pool) if pool else open_pool(*arguments) as workers:
        token = _handed_over.set((batch, workers))
        try:
            yield workers
        finally:
            _handed_over.reset(token)


@contextmanager
def planned(
    plan: Callable[[str, str, Settings], AnyBatch], source: str, out: str, settings: GivenSettings
) -> Iterator[tuple[AnyBatch, Pool[Any]]]:
    """What was handed over or, in a flow that Prefect itself started, the same made now."""
    if handed_over := _handed_over.get():
        yield handed_over
        return
    with one_run_at_a_time(out):
        batch = plan(source, out, flow_settings(settings))
        with handing_over(batch) as workers:
            yield batch, workers
