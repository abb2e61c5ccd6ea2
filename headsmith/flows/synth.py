"""The `synth` flow."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from headsmith.errors import HeadsmithError
from headsmith.flows.handover import planned
from headsmith.flows.photos import WORKER_DIED
from headsmith.flows.synthesis import SynthRun
from headsmith.flows.workers import Workers
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.settings import Settings
from headsmith.schemas.synth import SynthSummary
from headsmith.store.artifacts import Store
from headsmith.tasks.steps import Step, resolve_device

AnyStep = TypeVar("AnyStep", bound=Step)


@flow(name="synth", persist_result=False)
def synth_flow(count: int, seed: int, out: str, settings: Settings) -> SynthSummary:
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
    return run.finish()


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.recipe.kind}")
def synth_step(item: Step, store: Store, device: str) -> Artifact:
    return item.run(store, resolve_device(device))


def _made(
    workers: Workers, steps: Sequence[AnyStep], run: SynthRun
) -> Iterator[tuple[AnyStep, Artifact]]:
    """A step whose worker dies is tried once more, after the others."""
    for _ in range(2):
        shared, lost = {"store": quote(run.store), "device": run.settings.device}, []
        for step, artifact in workers.map(synth_step, steps, **shared):
            if artifact is None:
                lost.append(step)
            else:
                yield step, artifact
        steps = lost
    if steps:
        raise HeadsmithError(f"Some samples were not made: {WORKER_DIED}. The rest is kept.")
