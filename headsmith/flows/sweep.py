"""The `sweep` flow: `photos` for each folder that has arrived under an upload prefix."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from prefect import flow

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows.handover import GivenSettings, handing_over
from headsmith.flows.photo_batch import NoPhotosError, PhotoBatch
from headsmith.flows.photos import photos_flow
from headsmith.flows.pool import Pool
from headsmith.flows.preflight import flow_settings, shown_settings
from headsmith.flows.reporting import MAX_ROWS, table
from headsmith.flows.uploads import MAX_ATTEMPTS, Upload, Uploads
from headsmith.flows.workers import open_pool
from headsmith.schemas.results import RunSummary
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location, StorageError
from headsmith.tasks.locks import one_run_at_a_time


@flow(name="sweep", persist_result=False)
def sweep_flow(
    uploads: str, out: str, quiet_minutes: float = 10, settings: GivenSettings = None
) -> dict[str, str]:
    """Heads in `out/NAME` from each folder `uploads/NAME` that has been quiet for so long.

    Returns what became of each folder that was taken.
    """
    own, outcomes = flow_settings(settings), dict[str, str]()
    places = Location.parse(uploads), Location.parse(out)
    found = Uploads(*places, 60 * quiet_minutes, [Location.parse(own.store)])
    with one_run_at_a_time(out), ExitStack() as stack:
        workers = _shared_workers(stack)
        for upload in found.due():
            outcomes[upload.name] = _take(found, upload, own, workers)
    rows = [(name, f"given up after {MAX_ATTEMPTS} tries") for name in found.given_up]
    rows += [*outcomes.items(), *((name, "still arriving") for name in found.arriving)]
    table("uploads", [{"folder": a, "outcome": b} for a, b in rows[:MAX_ROWS]], "Folders swept")
    return outcomes


def _shared_workers(stack: ExitStack) -> Callable[[PhotoBatch], Pool[Any]]:
    """They start with the first folder that needs them, and keep their models for the next."""
    pools: list[Pool[Any]] = []

    def workers(batch: PhotoBatch) -> Pool[Any]:
        if not pools:
            pools.append(stack.enter_context(open_pool(batch.settings, None, batch.worker_modules)))
        return pools[0]

    return workers


def _take(
    found: Uploads, upload: Upload, settings: Settings, workers: Callable[[PhotoBatch], Pool[Any]]
) -> str:
    found.begin(upload)
    try:
        summary = _make_heads(upload, settings, workers)
    except NoPhotosError:
        found.finish(upload)
        return "no photos"
    except _FolderError as error:
        return str(error)
    except HeadsmithError:  # a bucket, a model or the cluster is out of reach
        with suppress(StorageError):
            found.excuse(upload)
        raise
    counts = Counter(result.status for result in summary.results)
    if not counts["failed"]:
        found.finish(upload)
    return ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))


class _FolderError(Exception):
    """It concerns this folder alone."""


def _make_heads(
    upload: Upload, settings: Settings, workers: Callable[[PhotoBatch], Pool[Any]]
) -> RunSummary:
    source, out = (own.path if own.is_local else str(own) for own in (upload.source, upload.out))
    with one_run_at_a_time(out):
        try:
            batch = PhotoBatch(source, out, settings)
        except UsageError as error:
            raise _FolderError(error) from error
        if not batch.needs_workers:
            return batch.finish()
        with handing_over(batch, workers(batch)):
            return photos_flow(str(upload.source), str(upload.out), shown_settings(settings))
