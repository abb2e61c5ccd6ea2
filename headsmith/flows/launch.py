"""Starting a flow, or doing without one when the store has everything."""

from pathlib import Path
from typing import Any

from headsmith.errors import HeadsmithError
from headsmith.flows.batch import PhotoBatch
from headsmith.flows.server import named_server_url, private_server_url
from headsmith.schemas.loading import load_settings
from headsmith.schemas.results import Progress, RunSummary
from headsmith.schemas.settings import Settings
from headsmith.store.locations import without_secrets
from headsmith.tasks.steps import resolve_device

PRIVATE_SERVER_TIMEOUT_S = 300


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
    # The server starts first, so that it loads while this process and the workers do.
    url = named_server_url() or private_server_url()

    from prefect import settings as prefect_settings
    from prefect.client.orchestration import get_client

    from headsmith.flows.handover import handing_over
    from headsmith.flows.photos import photos_flow

    updates: dict[Any, object] = {prefect_settings.PREFECT_API_URL: url}
    if not named_server_url():
        updates[prefect_settings.PREFECT_API_REQUEST_TIMEOUT] = PRIVATE_SERVER_TIMEOUT_S
        updates[prefect_settings.PREFECT_LOGGING_TO_API_ENABLED] = False
    with prefect_settings.temporary_settings(updates), handing_over(batch):
        with get_client(sync_client=True) as client:
            error = client.api_healthcheck()
        if error and named_server_url():
            problem = f"Prefect's server at {url} (PREFECT_API_URL) does not answer: {error}"
            raise HeadsmithError(without_secrets(problem))
        if error:
            raise RuntimeError("Prefect's private server did not start") from error
        # The server records these, so they are the spellings without passwords.
        shown = batch.settings.model_copy(update={"store": str(batch.store.root)})
        return photos_flow(str(batch.source), str(batch.output.root), shown)
