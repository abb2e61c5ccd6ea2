"""Starting a flow, or doing without one when the store has everything."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from headsmith.flows.batch import PhotoBatch
from headsmith.flows.connection import prefect_api
from headsmith.schemas.dataset import DatasetSummary
from headsmith.schemas.loading import load_settings
from headsmith.schemas.results import Progress, RunSummary
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location, without_secrets
from headsmith.tasks.steps import resolve_device

if TYPE_CHECKING:
    from headsmith.flows.build import DatasetBuild


def make_heads(
    source: str | Path,
    out: str | Path,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> RunSummary:
    """What `headsmith photos` does: heads, `results.jsonl` and a gallery in `out`.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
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
    from headsmith.flows.build import DatasetBuild

    build = DatasetBuild(source, out, checked_settings(settings), progress)
    if not build.needs_workers:
        return build.publish()
    with _launching(build) as arguments:
        from headsmith.flows.dataset import dataset_flow

        return dataset_flow(*arguments)


def checked_settings(settings: Settings | None) -> Settings:
    settings = settings or load_settings()
    if settings.device == "cuda":
        resolve_device(settings.device)
    return settings


def shown_settings(settings: Settings) -> Settings:
    """For a flow's parameters, which the server records: no URL keeps its password."""

    def shown(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: shown(own) for name, own in value.items()}
        return without_secrets(value) if isinstance(value, str) else value

    store = str(Location.parse(settings.store))
    return Settings.model_validate(shown(settings.model_dump()) | {"store": store})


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
