"""Starting a flow, or doing without one when the store has everything."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from headsmith.flows.connection import prefect_api
from headsmith.flows.photo_batch import PhotoBatch
from headsmith.flows.preflight import checked_settings as checked_settings
from headsmith.flows.preflight import shown_settings as shown_settings
from headsmith.flows.server import named_server_url
from headsmith.schemas.dataset import DatasetSummary
from headsmith.schemas.results import Progress, RunSummary
from headsmith.schemas.settings import Settings
from headsmith.tasks.locks import one_run_at_a_time

if TYPE_CHECKING:
    from headsmith.flows.dataset_build import DatasetBuild


def make_heads(
    source: str | Path,
    out: str | Path,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> RunSummary:
    """What `headsmith photos` does: heads, `results.jsonl` and a gallery in `out`.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
    with one_run_at_a_time(out, progress):
        batch = PhotoBatch(source, out, checked_settings(settings), progress)
        if not batch.needs_workers:
            return batch.finish()
        with _launching(batch) as arguments:
            from headsmith.flows.photos import photos_flow

            return photos_flow(*arguments)


def build_dataset(
    source: str | Path,
    out: str | Path,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> DatasetSummary:
    """What `headsmith dataset` does: a version, `results.jsonl` and a report in `out`.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
    from headsmith.flows.dataset_build import DatasetBuild

    with one_run_at_a_time(out, progress):
        build = DatasetBuild(source, out, checked_settings(settings), progress)
        if not build.needs_workers:
            return _announced(build.publish(), build)
        with _launching(build) as arguments:
            from headsmith.flows.dataset import dataset_flow

            return dataset_flow(*arguments)


def _announced(summary: DatasetSummary, build: "DatasetBuild") -> DatasetSummary:
    """A version that took no computing, as when a scan is removed, triggers retraining too."""
    if not named_server_url() or summary.manifest is None:
        return summary
    from headsmith.flows.reporting import announce, is_announced

    if not is_announced(summary):
        with prefect_api():
            announce(summary, build.store)
    return summary


@contextmanager
def _launching(batch: "PhotoBatch | DatasetBuild") -> Iterator[tuple[str, str, Settings]]:
    """A server and workers for the batch's flow, and the arguments to call it with."""

    def start_workers() -> AbstractContextManager[object]:
        from headsmith.flows.handover import handing_over

        return handing_over(batch)

    shown = shown_settings(batch.settings)
    batch.progress.begin("Starting Prefect and loading the models", None)
    try:
        with prefect_api(start_workers):
            yield str(batch.source), str(batch.output.root), shown
    except BaseException as error:
        if not isinstance(error, Exception):  # stopped by a signal, with the output still writable
            batch.write_report()
        raise
