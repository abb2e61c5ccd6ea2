"""A run's settings, checked before any work starts."""

import glob
import importlib.util
import os
from pathlib import Path
from typing import Any

from headsmith.cache import cache_folder, writing_problem
from headsmith.errors import UsageError
from headsmith.installing import pip_command
from headsmith.render.backends import chosen_rasteriser
from headsmith.schemas.loading import load_settings
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.store.remotes import without_secrets
from headsmith.tasks.steps import resolve_device


def checked_settings(settings: Settings | None) -> Settings:
    settings = settings or load_settings()
    _check_folders(settings)
    if settings.dask:
        return _for_a_cluster(settings)
    chosen_rasteriser()
    if settings.device == "cuda":
        resolve_device(settings.device)
    return settings


def flow_settings(given: dict[str, Any] | Settings | None) -> Settings:
    """For a flow that Prefect started. A dictionary counts as a command's flags do."""
    return checked_settings(given if isinstance(given, Settings) else load_settings(**given or {}))


def shown_settings(settings: Settings) -> Settings:
    """For a flow's parameters, which the server records: no URL keeps its password."""

    def shown(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: shown(own) for name, own in value.items()}
        return without_secrets(value) if isinstance(value, str) else value

    store = str(Location.parse(settings.store))
    return Settings.model_validate(shown(settings.model_dump()) | {"store": store})


def _check_folders(settings: Settings) -> None:
    """One that holds something may be read-only: a run may find all that it needs there."""
    remedies = {cache_folder(): "Set HEADSMITH_CACHE to another folder."}
    if (store := Location.parse(settings.store)).is_local:
        remedies[Path(store.path)] = "Give --store another folder."
    for folder, remedy in remedies.items():
        if not any(glob.iglob("*", root_dir=folder)) and (problem := writing_problem(folder)):
            raise UsageError(f"{problem}. {remedy}")


def _for_a_cluster(settings: Settings) -> Settings:
    """Its workers have working directories of their own, so the paths that they open are whole."""
    if importlib.util.find_spec("prefect_dask") is None:
        raise UsageError(f"--dask needs prefect-dask. Run: {pip_command('prefect-dask')}")
    store, recovery = Location.parse(settings.store), settings.recovery
    if recovery.weights and os.path.exists(recovery.weights):
        recovery = recovery.model_copy(update={"weights": os.path.abspath(recovery.weights)})
    whole = store.path if store.is_local else settings.store
    return settings.model_copy(update={"store": whole, "recovery": recovery})
