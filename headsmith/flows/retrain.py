"""The `retrain` flow."""

import functools
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from headsmith.errors import HeadsmithError
from headsmith.flows.photos import WORKER_DIED
from headsmith.flows.training import flex_model
from headsmith.flows.workers import Workers, default_worker_count
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import FlexTraining
from headsmith.store.artifacts import Store
from headsmith.tasks.steps import Step, resolve_device

WORKER_MODULES = ("headsmith.models.flex.sets",)
STEPS_PER_WORKER = 4
"""With fewer, starting a process takes longer than it saves."""

caller: ContextVar[tuple[Store, Progress] | None] = ContextVar("caller", default=None)
"""What a flow's parameters cannot carry, as they go to the server: passwords, and a terminal."""


@flow(name="retrain", persist_result=False)
def retrain_flow(plan: FlexTraining, settings: Settings, devices: int = 1) -> Artifact:
    """The model that `plan` describes. Its DAG is `flows.training.flex_model`."""
    store, progress = caller.get() or (Store(settings.store), Progress())
    workers = settings.workers or default_worker_count()
    make = functools.partial(_made, store, resolve_device(settings.device), workers, progress)
    return flex_model(plan, make, devices, progress)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.recipe.kind}")
def training_step(item: Step, store: Store, device: str) -> Artifact:
    return item.run(store, device)


def _made(
    store: Store,
    device: str,
    workers: int,
    progress: Progress,
    activity: str,
    steps: Sequence[Step],
) -> list[Artifact]:
    found = {step.recipe.key: store.get(step.recipe.key) for step in steps}
    made = {key: artifact for key, artifact in found.items() if artifact}
    missing = [step for step in steps if step.recipe.key not in made]
    if missing:
        progress.begin(activity, len(missing) if len(steps) > 1 else None)
    for artifact in _run(missing, store, device, min(workers, len(missing) // STEPS_PER_WORKER)):
        made[artifact.key] = artifact
        if len(steps) > 1:
            progress.advance(1)
    return [made[key] for key in found]


def _run(steps: Sequence[Step], store: Store, device: str, workers: int) -> Iterator[Artifact]:
    if workers < 2:
        yield from (training_step(quote(step), quote(store), device) for step in steps)  # type: ignore[call-overload]
        return
    with Workers(workers, WORKER_MODULES) as pool:
        for _, artifact in pool.map(training_step, steps, store=quote(store), device=device):
            if artifact is None:
                raise HeadsmithError(f"The data could not be made: {WORKER_DIED}.")
            yield artifact
