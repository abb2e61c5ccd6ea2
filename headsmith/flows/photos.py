"""The `photos` flow."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from prefect import flow, task, unmapped
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner

from headsmith.errors import HeadsmithError
from headsmith.flows.encoding import encode_ahead, waves
from headsmith.flows.handover import GivenSettings, planned
from headsmith.flows.photo_batch import PhotoBatch
from headsmith.flows.photo_jobs import Job, Outcome, heads_of
from headsmith.flows.pool import WORKER_DIED as WORKER_DIED
from headsmith.flows.pool import Call, Pool
from headsmith.flows.reporting import fail_a_deployment, report_heads
from headsmith.flows.step_tasks import run_in_slot
from headsmith.flows.walking import NotStoredError, describe
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.results import RunSummary
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.tasks.locks import device_slot
from headsmith.tasks.photos import ShareViewer, load_models
from headsmith.tasks.skin import RecoverPatches
from headsmith.tasks.steps import Step

MAX_PAUSES = 200
"""A job pauses once a head, or for ever if the workers disagree on the recoveries' keys."""


# The runner takes the mapped recoveries. Within a worker they queue, since torch has its cores.
@flow(name="photos", persist_result=False, task_runner=ThreadPoolTaskRunner(max_workers=1))
def photos_flow(source: str, out: str, settings: GivenSettings = None) -> RunSummary:
    """Heads in `out` from the photos in `source`."""
    with planned(PhotoBatch, source, out, settings) as (batch, workers):
        shared = {"settings": batch.settings}
        if batch.needs_workers:
            viewer = Call(prepare_models, ShareViewer(head=batch.head), shared)
            [(_, ready)] = workers.run_twice([viewer])
            if ready is None:
                raise HeadsmithError(f"The models could not be loaded: {workers.loss}.")
        batch.progress.begin("Making heads", sum(job.input_count for job in batch.pending))
        models = shared | {"head": batch.head, "deca": batch.deca}
        for jobs in _ready_jobs(batch, workers, models):
            for job, outcome in _outcomes(batch, workers, jobs, models):
                batch.finish_job(job, outcome)
        summary = batch.finish()
    report_heads(summary, batch.settings)
    fail_a_deployment(summary, batch.settings)
    return summary


def _ready_jobs(
    batch: PhotoBatch, workers: Pool[Any], models: dict[str, Any]
) -> Iterator[list[Job]]:
    """All at once or, for DECA, a wave at a time, whose photos are first encoded in batches."""
    if not batch.settings.has_codes:
        yield batch.pending
        return
    for wave in waves(batch.pending, max(1, workers.count)):
        for _, computed in workers.run(Call(encode_batch, own, models, True) for own in wave):
            batch.worked_on |= computed or set()
        yield [job for jobs in wave for job in jobs]


@dataclass(frozen=True)
class Paused:
    """A job that has come to its GPU stage. It is walked again when these are in the store."""

    batches: Sequence[RecoverPatches]


class _PausedError(NotStoredError):
    pass


@dataclass
class _Waiting:
    """A paused job."""

    call: Call
    batches: int = 0
    problem: str | None = None


def _outcomes(
    batch: PhotoBatch, workers: Pool[Any], jobs: Sequence[Job], models: dict[str, Any]
) -> Iterator[tuple[Job, Outcome]]:
    """Where some workers have a GPU, a job's recoveries go to them, and free its own worker."""
    shared, settings = models | {"pause": workers.has_gpu_workers}, models["settings"]
    waiting: dict[Call, _Waiting] = {}
    pauses = Counter[Call]()
    for call, result in workers.run(Call(make_job, job, shared) for job in jobs):
        if paused := waiting.pop(call, None):
            paused.batches -= 1
            paused.problem = paused.problem or (workers.loss if result is None else result)
            if not paused.batches and paused.problem:
                yield paused.call.item, Outcome.failure(paused.call.item, paused.problem)
            elif not paused.batches:
                workers.add(paused.call)
        elif not isinstance(result, Paused):
            del pauses[call]
            yield call.item, result or Outcome.failure(call.item, workers.loss)
        elif pauses[call] >= MAX_PAUSES:
            yield call.item, Outcome.failure(call.item, "the GPU workers have other weights")
        else:
            pauses[call] += 1
            batch.worked_on.update(photo.file.name for photo in call.item.photos)
            paused = _Waiting(call, len(result.batches))
            for step in result.batches:
                recovery = Call(recover_apart, step, {"settings": settings}, on_gpu=True)
                waiting[recovery] = paused
                workers.add(recovery)


# The store's content keys stand in for Prefect's cache, which hashes paths by name.
@task(cache_policy=NO_CACHE, persist_result=False)
def prepare_models(item: ShareViewer, settings: Settings) -> Artifact:
    """Before any job, so that a first run fetches the models once, or stops with the reason."""
    load_models(item.head)
    store = Store(settings.store)
    return store.get(item.recipe.key) or item.run(store, "cpu")


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="codes")
def encode_batch(item: list[Job], settings: Settings, head: ModelRef, deca: ModelRef) -> set[str]:
    with device_slot(settings) as device:
        return encode_ahead(item, settings, Store(settings.store), head, deca, device)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.folder}")
def make_job(
    item: Job, settings: Settings, head: ModelRef, deca: ModelRef | None, pause: bool = False
) -> Outcome | Paused:
    """Its DAG is in `flows.photo_jobs`."""
    store = Store(settings.store)

    def make(step: Step) -> Artifact:
        return run_in_slot(step, store, settings)

    def recover(batches: Sequence[RecoverPatches]) -> Sequence[Artifact]:
        if pause:
            raise _PausedError(batches)
        return recover_batch.map(batches, unmapped(store), unmapped(settings)).result()

    try:
        return heads_of(item, settings, store, make, head=head, deca=deca, recover=recover)
    except _PausedError as paused:
        return Paused(*paused.args)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="recovery", tags=["gpu"])
def recover_batch(batch: RecoverPatches, store: Store, settings: Settings) -> Artifact:
    with device_slot(settings) as device:
        return batch.run(store, device)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="recovery", tags=["gpu"])
def recover_apart(item: RecoverPatches, settings: Settings) -> str:
    """On another worker than its job's. Returns why it failed, or nothing."""
    try:
        recover_batch.fn(item, Store(settings.store), settings)
    except DamagedArtifactError:  # the patches are withdrawn, and the job cuts them again
        return ""
    except HeadsmithError:
        raise
    except Exception as error:
        return describe(error)
    return ""
