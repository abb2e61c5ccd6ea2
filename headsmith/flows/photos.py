"""The `photos` flow."""

from collections.abc import Iterator, Sequence
from typing import Any

from prefect import flow, task, unmapped
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from headsmith.errors import HeadsmithError
from headsmith.flows.batch import PhotoBatch
from headsmith.flows.encoding import encode_ahead, waves
from headsmith.flows.handover import planned
from headsmith.flows.heads import Job, Outcome, heads_of
from headsmith.flows.workers import Workers
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.results import RunSummary
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.photos import ShareViewer, load_models
from headsmith.tasks.skin import RecoverPatches
from headsmith.tasks.steps import Step, resolve_device

WORKER_DIED = "the worker process died, perhaps for lack of memory: try fewer --workers"


# The runner takes the mapped recoveries. Within a worker they queue, since torch has its cores.
@flow(name="photos", persist_result=False, task_runner=ThreadPoolTaskRunner(max_workers=1))
def photos_flow(source: str, out: str, settings: Settings) -> RunSummary:
    """Heads from the photos in `source`. The DAG of each job is in `flows.heads`."""
    with planned(PhotoBatch, source, out, settings) as (batch, workers):
        viewer, shared = ShareViewer(head=batch.head), quote(batch.settings)
        [(_, ready)] = workers.map(prepare_models, [viewer], settings=shared)
        if ready is None:
            raise HeadsmithError(f"The models could not be loaded: {WORKER_DIED}.")
        batch.progress.begin("Making heads", sum(len(job.photos) for job in batch.pending))
        models = {"settings": shared, "head": quote(batch.head), "deca": quote(batch.deca)}
        for jobs in _ready_jobs(batch, workers, models):
            for job, outcome in workers.map(make_job, jobs, **models):
                batch.finish_job(job, outcome or Outcome.failure(job, WORKER_DIED))
    return batch.finish()


def _ready_jobs(batch: PhotoBatch, workers: Workers, models: dict[str, Any]) -> Iterator[list[Job]]:
    """All at once or, for DECA, a wave at a time, whose photos are first encoded in batches."""
    if not batch.settings.has_codes:
        yield batch.pending
        return
    for wave in waves(batch.pending, workers.count):
        for _, computed in workers.map(encode_batch, wave, **models):
            batch.worked_on |= computed or set()
        yield [job for jobs in wave for job in jobs]


# The store's content keys stand in for Prefect's cache, which hashes paths by name.
@task(cache_policy=NO_CACHE, persist_result=False)
def prepare_models(item: ShareViewer, settings: Settings) -> Artifact:
    """Before any job, so that a first run fetches the models once, or stops with the reason."""
    load_models(item.head)
    store = Store(settings.store)
    return store.get(item.recipe.key) or item.run(store, "cpu")


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="codes")
def encode_batch(item: list[Job], settings: Settings, head: ModelRef, deca: ModelRef) -> set[str]:
    store, device = Store(settings.store), resolve_device(settings.device)
    return encode_ahead(item, settings, store, head, deca, device)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.folder}")
def make_job(item: Job, settings: Settings, head: ModelRef, deca: ModelRef | None) -> Outcome:
    store, device = Store(settings.store), resolve_device(settings.device)

    def make(step: Step) -> Artifact:
        return run_step(quote(step), store, device)  # type: ignore[call-overload]

    def recover(batches: Sequence[RecoverPatches]) -> Sequence[Artifact]:
        return recover_batch.map(batches, unmapped(store), unmapped(settings.device)).result()

    return heads_of(item, settings, store, make, head=head, deca=deca, recover=recover)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{step.recipe.kind}")
def run_step(step: Step, store: Store, device: str) -> Artifact:
    return step.run(store, device)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="recovery", tags=["gpu"])
def recover_batch(batch: RecoverPatches, store: Store, device: str) -> Artifact:
    """The device is chosen here, because this task may run on another machine than its job."""
    return batch.run(store, resolve_device(device))
