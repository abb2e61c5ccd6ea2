"""A planned batch and its workers, passed to a flow from the code that starts it.

A flow's parameters go to the server, so they cannot carry these. Yet the plan must come before the
flow, to know if Prefect is needed at all, and the workers should load while the server does.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from headsmith.flows.batch import PhotoBatch
from headsmith.flows.workers import Workers, default_worker_count
from headsmith.schemas.settings import Settings

WORKER_MODULES = (
    "headsmith.flows.photos",
    "headsmith.models.fit.head",
    "headsmith.models.fit.textures",
)
PORE_MODULES = ("headsmith.models.flex.recovery", "headsmith.models.flex.maps")

_handed_over: ContextVar[tuple[PhotoBatch, Workers] | None] = ContextVar("batch", default=None)


@contextmanager
def handing_over(batch: PhotoBatch) -> Iterator[Workers]:
    """Start the batch's workers, for a flow that is called within this block."""
    count = min(batch.settings.workers or default_worker_count(), len(batch.pending))
    modules = WORKER_MODULES + (PORE_MODULES if batch.settings.has_pores else ())
    with Workers(max(1, count), modules) as workers:
        token = _handed_over.set((batch, workers))
        try:
            yield workers
        finally:
            _handed_over.reset(token)


@contextmanager
def planned(source: str, out: str, settings: Settings) -> Iterator[tuple[PhotoBatch, Workers]]:
    """What was handed over or, in a flow that Prefect itself started, the same made now."""
    if handed_over := _handed_over.get():
        yield handed_over
    else:
        batch = PhotoBatch(source, out, settings)
        with handing_over(batch) as workers:
            yield batch, workers
