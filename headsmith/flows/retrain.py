"""The `retrain` flow."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.task_engine import TaskRunTimeoutError
from prefect.utilities.annotations import quote

from headsmith.errors import HeadsmithError
from headsmith.flows.handover import GivenSettings
from headsmith.flows.kinds.base import Run, trainer_for
from headsmith.flows.pool import TOO_SLOW, Call
from headsmith.flows.preflight import flow_settings
from headsmith.flows.reporting import report_model
from headsmith.flows.retrain_dag import retrained
from headsmith.flows.training import checked_source
from headsmith.flows.workers import default_worker_count, open_pool
from headsmith.models.choice import chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.plan_changes import changed
from headsmith.schemas.registry import ModelKind, ModelVersion
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import Preset
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.tasks.locks import device_slot
from headsmith.tasks.steps import Step
from headsmith.tasks.training import TrainingStep

STEPS_PER_WORKER = 4
"""With fewer, starting a process takes longer than it saves."""
MAX_REPAIRS = 20

caller: ContextVar[Run | None] = ContextVar("caller", default=None)
"""What a flow's parameters cannot carry, as they go to the server: passwords, and a terminal."""


@flow(name="retrain", persist_result=False)
def retrain_flow(
    plan: dict[str, Any] | None = None,
    settings: GivenSettings = None,
    devices: int = 1,
    kind: ModelKind = "flex",
    source: str | None = None,
    promote: bool = True,
    preset: Preset = "cpu",
    changes: list[str] | None = None,
) -> ModelVersion:
    """Train by `plan`, or by `preset` with `changes`, and promote the model if it is better."""
    presets = trainer_for(kind).presets
    checked = presets["tiny"].model_validate(plan) if plan else presets[preset]
    checked, run = changed(checked, changes or []), _computing_run(kind, source, settings, devices)
    for _ in range(MAX_REPAIRS):
        with suppress(DamagedArtifactError):  # it is withdrawn, so the next walk makes it again
            model = retrained(kind, checked, run, promote)  # the DAG
            report_model(model, run.store, run.settings)
            return model
    raise HeadsmithError("The store is damaged. Run `headsmith store verify --repair`.")


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.recipe.kind}")
def training_step(item: Step, settings: Settings) -> Artifact:
    with device_slot(settings, item.devices if isinstance(item, TrainingStep) else 1) as device:
        return item.run(Store(settings.store), device)


def _computing_run(kind: ModelKind, source: str | None, given: GivenSettings, devices: int) -> Run:
    """Not in the flow itself: Prefect pickles that for the workers, with each global it names."""
    if run := caller.get():
        return dataclasses.replace(run, make=functools.partial(_made, run.settings, run.progress))
    settings, progress = flow_settings(given), Progress()
    make, head = functools.partial(_made, settings, progress), chosen_model(settings, "head")
    place = checked_source(kind, source)
    return Run(place, settings, Store(settings.store), head, make, devices, progress)


def _made(
    settings: Settings, progress: Progress, activity: str, steps: Sequence[Step]
) -> list[Artifact]:
    store, keys = Store(settings.store), [step.recipe.key for step in steps]
    made = {key: artifact for key in keys if (artifact := store.get(key))}
    missing = [step for key, step in dict(zip(keys, steps, strict=True)).items() if key not in made]
    if missing:
        progress.begin(activity, len(missing) if len(steps) > 1 else None)
    for artifact in _run(missing, settings) if missing else ():
        made[artifact.key] = artifact
        if len(steps) > 1:
            progress.advance(1)
    return [made[key] for key in keys]


def _run(steps: Sequence[Step], settings: Settings) -> Iterator[Artifact]:
    workers = min(settings.workers or default_worker_count(), len(steps) // STEPS_PER_WORKER)
    minutes = 60 * settings.limits.training_hours
    if workers < 2 and not settings.dask:
        yield from (_here(step, settings, minutes) for step in steps)
        return
    calls = (_call(step, settings, minutes if len(steps) == 1 else None) for step in steps)
    with open_pool(settings, max(1, workers), ("torch",)) as pool:
        for _, artifact in pool.run_twice(calls):
            if artifact is None:
                raise HeadsmithError(f"A step of the training did not finish: {pool.loss}.")
            yield artifact


def _call(step: Step, settings: Settings, minutes: float | None) -> Call:
    if trains := isinstance(step, TrainingStep):
        step = dataclasses.replace(step, progress=Progress())  # a terminal cannot travel
    return Call(training_step, step, {"settings": settings}, trains, minutes)


def _here(step: Step, settings: Settings, minutes: float) -> Artifact:
    limited = training_step.with_options(timeout_seconds=60 * minutes)
    try:
        return limited(quote(step), quote(settings))  # type: ignore[call-overload]
    except TaskRunTimeoutError as error:
        problem = f"A step of the training did not finish: {TOO_SLOW.format(minutes)}."
        raise HeadsmithError(problem) from error
