"""Pointing Prefect at the server that a run reports to."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from headsmith.errors import HeadsmithError
from headsmith.flows.importing import importing
from headsmith.flows.server import named_server_url, private_home, private_server_url
from headsmith.store.remotes import without_secrets

PRIVATE_SERVER_TIMEOUT_S = 300


@contextmanager
def prefect_api(
    meanwhile: Callable[[], AbstractContextManager[Any]] = nullcontext,
) -> Iterator[None]:
    """Flows called in this block have a server that answers. `meanwhile` starts as it loads."""
    # The server starts first, so that it loads while this process and the workers do.
    url = named_server_url() or private_server_url()

    with importing():
        from prefect import settings as prefect_settings
        from prefect.client.orchestration import get_client

    updates: dict[Any, object] = {prefect_settings.PREFECT_API_URL: url}
    if not named_server_url():
        updates[prefect_settings.PREFECT_API_REQUEST_TIMEOUT] = PRIVATE_SERVER_TIMEOUT_S
        updates[prefect_settings.PREFECT_LOGGING_TO_API_ENABLED] = False
        # Prefect saves a failed flow's error, which may name a person, whatever it is told.
        updates[prefect_settings.PREFECT_LOCAL_STORAGE_PATH] = f"{private_home()}/storage"
    with prefect_settings.temporary_settings(updates), meanwhile():
        with get_client(sync_client=True) as client:
            error = client.api_healthcheck()
        if error and named_server_url():
            problem = f"Prefect's server at {url} (PREFECT_API_URL) does not answer: {error}"
            raise HeadsmithError(without_secrets(problem))
        if error:
            raise RuntimeError("Prefect's private server did not start") from error
        yield
