"""The `retrain` flow."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from headsmith.errors import HeadsmithError
from headsmith.flows.contest import retrained
from headsmith.flows.kinds.base import Run, trainer_for
from headsmith.flows.photos import WORKER_DIED
from headsmith.flows.workers import Workers, default_worker_count
from headsmith.models.choice import chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.registry import ModelKind, ModelVersion
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import Location
from headsmith.tasks.steps import Step, resolve_device

STEPS_PER_WORKER = 4
"""With fewer, starting a process takes longer than it saves."""
MAX_REPAIRS = 20

caller: ContextVar[Run | None] = ContextVar("caller", default=None)
"""What a flow's parameters cannot carry, as they go to the server: passwords, and a terminal."""


@flow(name="retrain", persist_result=False)
def retrain_flow(
    plan: dict[str, Any],
    settings: Settings,
    devices: int = 1,
    kind: ModelKind = "flex",
    source: str | None = None,
    promote: bool = True,
) -> ModelVersion:
    """The version that `plan` describes. The DAG is in `flows.contest` and `flows.kinds`."""
    checked = trainer_for(kind).presets["tiny"].model_validate(plan)
    run = _computing_run(source, settings, devices)
    for _ in range(MAX_REPAIRS):
        with suppress(DamagedArtifactError):  # it is withdrawn, so the next walk makes it again
            return retrained(kind, checked, run, promote)
    raise HeadsmithError("The store is damaged. Run `headsmith store verify --repair`.")


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.recipe.kind}")
def training_step(item: Step, store: Store, device: str) -> Artifact:
    return item.run(store, device)


def _computing_run(source: str | None, settings: Settings, devices: int) -> Run:
    """Not in the flow itself: Prefect pickles that for the workers, with each global it names."""
    run = caller.get()
    if run:
        settings = run.settings
    store, progress = (run.store, run.progress) if run else (Store(settings.store), Progress())
    workers = settings.workers or default_worker_count()
    make = functools.partial(_made, store, resolve_device(settings.device), workers, progress)
    if run:
        return dataclasses.replace(run, make=make)
    place, head = Location.parse(source) if source else None, chosen_model(settings, "head")
    return Run(place, settings, store, head, make, devices, progress)


def _made(
    store: Store,
    device: str,
    workers: int,
    progress: Progress,
    activity: str,
    steps: Sequence[Step],
) -> list[Artifact]:
    keys = [step.recipe.key for step in steps]
    made = {key: artifact for key in keys if (artifact := store.get(key))}
    missing = [step for key, step in dict(zip(keys, steps, strict=True)).items() if key not in made]
    if missing:
        progress.begin(activity, len(missing) if len(steps) > 1 else None)
    for artifact in _run(missing, store, device, min(workers, len(missing) // STEPS_PER_WORKER)):
        made[artifact.key] = artifact
        if len(steps) > 1:
            progress.advance(1)
    return [made[key] for key in keys]


def _run(steps: Sequence[Step], store: Store, device: str, workers: int) -> Iterator[Artifact]:
    if workers < 2:
        yield from (training_step(quote(step), quote(store), device) for step in steps)  # type: ignore[call-overload]
        return
    with Workers(workers, ("torch",)) as pool:
        for _, artifact in pool.map(training_step, steps, store=quote(store), device=device):
            if artifact is None:
                raise HeadsmithError(f"The data could not be made: {WORKER_DIED}.")
            yield artifact
