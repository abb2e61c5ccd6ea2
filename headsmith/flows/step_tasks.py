"""A step as a Prefect task, within a job."""

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.locks import device_slot
from headsmith.tasks.steps import Step


def run_in_slot(step: Step, store: Store, settings: Settings) -> Artifact:
    with device_slot(settings) as device:
        return run_step(quote(step), store, device)  # type: ignore[call-overload]


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{step.recipe.kind}")
def run_step(step: Step, store: Store, device: str) -> Artifact:
    return step.run(store, device)
