"""A planned batch and its workers, passed to a flow from the code that starts it.

A flow's parameters go to the server, so they cannot carry these. Yet the plan must come before the
flow, to know if Prefect is needed at all, and the workers should load while the server does.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from headsmith.flows.workers import Workers, default_worker_count
from headsmith.schemas.settings import Settings


class Batch(Protocol):
    settings: Settings

    @property
    def job_count(self) -> int:
        """How many workers it can keep busy."""

    @property
    def worker_modules(self) -> tuple[str, ...]: ...


AnyBatch = TypeVar("AnyBatch", bound=Batch)

_handed_over: ContextVar[tuple[Any, Workers] | None] = ContextVar("batch", default=None)


@contextmanager
def handing_over(batch: Batch) -> Iterator[Workers]:
    """Start the batch's workers, for a flow that is called within this block."""
    count = min(batch.settings.workers or default_worker_count(), batch.job_count)
    with Workers(max(1, count), batch.worker_modules) as workers:
        token = _handed_over.set((batch, workers))
        try:
            yield workers
        finally:
            _handed_over.reset(token)


@contextmanager
def planned(
    plan: Callable[[str, str, Settings], AnyBatch], source: str, out: str, settings: Settings
) -> Iterator[tuple[AnyBatch, Workers]]:
    """What was handed over or, in a flow that Prefect itself started, the same made now."""
    if handed_over := _handed_over.get():
        yield handed_over
    else:
        batch = plan(source, out, settings)
        with handing_over(batch) as workers:
            yield batch, workers
