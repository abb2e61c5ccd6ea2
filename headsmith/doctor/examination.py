"""All the checks, side by side. One that fails or hangs is itself a finding."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from headsmith.doctor import machine
from headsmith.doctor.findings import Finding
from headsmith.doctor.probes import Answer, probe
from headsmith.errors import UsageError

if TYPE_CHECKING:
    from headsmith.schemas.settings import Settings

TOPICS = (
    *("packages", "libraries", "extras", "device"),
    *("settings", "cache", "store", "models", "server"),
)
STORE_TIMEOUT_S = 30


def examine(config: str | None = None, **flags: Any) -> list[Finding]:
    """`config` and `flags` are those of `load_settings`."""
    answers = {name: _started(probe, name) for name in ("torch", "open3d", *machine.LIBRARIES)}
    found = _guarded("packages", machine.packages)
    found += _guarded("settings", lambda: _under_the_settings(config, flags, answers["torch"]))
    found += [machine.library(name, answers[name].result()) for name in machine.LIBRARIES]
    found += [machine.open3d(answers["open3d"].result()), *machine.rasteriser()]
    return sorted(found, key=lambda each: TOPICS.index(each.topic))


def _under_the_settings(
    config: str | None, flags: dict[str, Any], torch: Future[Answer]
) -> list[Finding]:
    """These checks import libraries, and so may be unable to start."""
    from headsmith.doctor import models, places
    from headsmith.store.remotes import safe_cause

    settings, valid = _settings(config, flags)
    server = _started(_guarded, "server", lambda: [places.prefect_server()])
    found = [valid, *_guarded("cache", lambda: [places.cache()])]
    found += _guarded("models", lambda: [models.face_models()])
    try:
        trial = _started(_guarded, "store", lambda: [places.store(settings.store)])
        [store] = trial.result(STORE_TIMEOUT_S)
    except TimeoutError:
        detail = f"{settings.store} gave no answer in {STORE_TIMEOUT_S} s."
        store = Finding("store", "store", "broken", detail, "Check the network and its address.")
    if store.status == "broken":
        detail = "The store says which models are in use, so they were not checked."
        found += [Finding("models", "all", "note", detail, "Mend the store.")]
    else:
        found += _guarded("models", lambda: models.models_in_use(settings))
    found += [store, *server.result()]
    found += [places.dask_scheduler(settings.dask)] if settings.dask else []
    found += [machine.extra("ct", False), machine.extra("dask", bool(settings.dask))]
    # With a cluster, the GPU is its workers'.
    found += [machine.device("auto" if settings.dask else settings.device, torch.result())]
    return [replace(each, detail=safe_cause(Exception(each.detail))) for each in found]


def _settings(config: str | None, flags: dict[str, Any]) -> tuple["Settings", Finding]:
    from headsmith.schemas.loading import load_settings
    from headsmith.schemas.settings import Settings

    try:
        return load_settings(config, **flags), Finding("settings", "settings", "ok", "All valid.")
    except UsageError as error:
        remedy = "Correct or remove it. The other checks took the flags and the defaults."
        broken = Finding("settings", "settings", "broken", " ".join(str(error).split()), remedy)
        return Settings(**{name: flag for name, flag in flags.items() if flag}), broken


def _guarded(topic: str, check: Callable[[], Iterable[Finding]]) -> list[Finding]:
    try:
        return list(check())
    except Exception as error:
        detail = f"This check failed with {type(error).__name__}: {error}"
        remedy = "Mend what else is broken. If nothing is, install headsmith again."
        return [Finding(topic, topic, "broken", detail, remedy)]


def _started(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Not an executor's thread, for which Python would wait as it exits."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
