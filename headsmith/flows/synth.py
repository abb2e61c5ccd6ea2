"""The `synth` flow."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from headsmith.errors import HeadsmithError
from headsmith.flows.handover import GivenSettings, planned
from headsmith.flows.pool import Call, Pool
from headsmith.flows.reporting import report_samples
from headsmith.flows.synth_run import SynthRun
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.settings import Settings
from headsmith.schemas.synth import SynthSummary
from headsmith.store.artifacts import Store
from headsmith.tasks.locks import device_slot
from headsmith.tasks.steps import Step

AnyStep = TypeVar("AnyStep", bound=Step)


@flow(name="synth", persist_result=False)
def synth_flow(count: int, seed: int, out: str, settings: GivenSettings = None) -> SynthSummary:
    """Labelled synthetic faces. Each shard is a task, and so is each exported head."""

    def plan(_: str, out: str, settings: Settings) -> SynthRun:
        return SynthRun(count, seed, out, settings)

    with planned(plan, "", out, settings) as (run, workers):
        if run.shards:
            run.progress.begin("Drawing samples", sum(step.new_count for step in run.shards))
        for shard_step, shard in _made(workers, run.shards, run):
            run.keep_shard(shard_step, shard)
        if run.people:
            run.progress.begin("Exporting heads", len(run.people))
        for person_step, head in _made(workers, run.people, run):
            run.keep_person(person_step, head)
            run.progress.advance(1)
        summary = run.finish()
    report_samples(summary, run.output.root, run.settings)
    return summary


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.recipe.kind}")
def synth_step(item: Step, settings: Settings) -> Artifact:
    with device_slot(settings) as device:
        return item.run(Store(settings.store), device)


def _made(
    workers: Pool[Any], steps: Sequence[AnyStep], run: SynthRun
) -> Iterator[tuple[AnyStep, Artifact]]:
    shared, loss = {"settings": run.settings}, None
    for call, artifact in workers.run_twice(Call(synth_step, step, shared) for step in steps):
        if artifact is None:
            loss = workers.loss
        else:
            yield call.item, artifact
    if loss:
        raise HeadsmithError(f"Some samples were not made: {loss}. The rest is kept.")
