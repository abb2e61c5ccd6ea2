"""Starting a flow, or doing without one when the store has everything."""

from contextlib import AbstractContextManager
from pathlib import Path

from headsmith.flows.batch import PhotoBatch
from headsmith.flows.connection import prefect_api
from headsmith.schemas.loading import load_settings
from headsmith.schemas.results import Progress, RunSummary
from headsmith.schemas.settings import Settings
from headsmith.store.locations import without_secrets
from headsmith.tasks.steps import resolve_device


def make_heads(
    source: str | Path,
    out: str | Path,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> RunSummary:
    """What `headsmith photos` does: heads, `results.jsonl` and a gallery in `out`.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
    settings = settings or load_settings()
    if settings.device == "cuda":
        resolve_device(settings.device)
    batch = PhotoBatch(source, out, settings, progress)
    if not batch.needs_workers:
        return batch.finish()
    batch.progress.begin("Starting Prefect and loading the models", None)
    try:
        return _run_flow(batch)
    except BaseException as error:
        if not isinstance(error, Exception):  # stopped by a signal, with the output still writable
            batch.write_report()
        raise


def _run_flow(batch: PhotoBatch) -> RunSummary:
    def start_workers() -> AbstractContextManager[object]:
        from headsmith.flows.handover import handing_over

        return handing_over(batch)

    with prefect_api(start_workers):
        from headsmith.flows.photos import photos_flow

        # The server records these, so they are the spellings without passwords.
        shown = batch.settings.model_copy(update={"store": str(batch.store.root)})
        if weights := shown.recovery.weights:
            recovery = shown.recovery.model_copy(update={"weights": without_secrets(weights)})
            shown = shown.model_copy(update={"recovery": recovery})
        return photos_flow(str(batch.source), str(batch.output.root), shown)
