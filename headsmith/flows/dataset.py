"""The `dataset` flow. The DAG of each job is in `flows.scan_jobs`."""

from typing import Any

from prefect import Task, flow, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from headsmith.flows.ct_jobs import CtJob, RegisteredCt
from headsmith.flows.dataset_build import DatasetBuild
from headsmith.flows.dataset_phases import Phase
from headsmith.flows.handover import GivenSettings, planned
from headsmith.flows.reporting import announce, fail_a_deployment, report_dataset
from headsmith.flows.scan_jobs import GraftJob, ModelJob, Person, PersonJob, RegisteredScan, ScanJob
from headsmith.flows.step_tasks import run_in_slot
from headsmith.flows.walking import Job, Outcome, Walker, attempt
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.dataset import DatasetSummary
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.scans import load_scan_models
from headsmith.tasks.steps import Step


@flow(name="dataset", persist_result=False)
def dataset_flow(source: str, out: str, settings: GivenSettings = None) -> DatasetSummary:
    """A version of the dataset in `out`, from the scans in `source`."""
    with planned(DatasetBuild, source, out, settings) as (build, workers):
        shared = {"settings": build.settings, "head": build.head}

        def compute(activity: str, work: Task[..., Any], phase: Phase[Any]) -> None:
            build.progress.begin(activity, len(phase.pending))
            for job, outcome in workers.map(work, phase.pending, **shared):
                phase.finish(job, outcome or Outcome(None, "failed", workers.loss))
                build.progress.advance(1)
                build.report_if_due()

        compute("Loading the models", prepare_models, build.model)
        compute("Registering, baking and checking scans", process_scan, build.scans)
        if build.cts.pending:
            compute("Extracting and registering CTs", process_ct, build.cts)
        compute("Cleaning and aggregating by person", aggregate_person, build.people)
        compute("Grafting wrinkles", graft_person, build.grafts)
        summary: DatasetSummary = publish(quote(build))  # type: ignore[call-overload]
        announce(summary, build.store)
    report_dataset(summary, build.settings)
    fail_a_deployment(summary, build.settings)
    return summary


def _walk(item: Job[Any], settings: Settings, head: ModelRef) -> Outcome[Any]:
    store = Store(settings.store)

    def make(step: Step) -> Artifact:
        return run_in_slot(step, store, settings)

    return attempt(item, Walker(settings, store, make, head=head))


_job = task(cache_policy=NO_CACHE, persist_result=False, task_run_name="{item.name}")


@_job
def prepare_models(item: ModelJob, settings: Settings, head: ModelRef) -> Outcome[Artifact]:
    """Before any scan, so that a first run fetches the models once, or stops with the reason."""
    load_scan_models(head)
    return _walk(item, settings, head)


@_job
def process_scan(item: ScanJob, settings: Settings, head: ModelRef) -> Outcome[RegisteredScan]:
    return _walk(item, settings, head)


@_job
def process_ct(item: CtJob, settings: Settings, head: ModelRef) -> Outcome[RegisteredCt]:
    return _walk(item, settings, head)


@_job
def aggregate_person(item: PersonJob, settings: Settings, head: ModelRef) -> Outcome[Person]:
    return _walk(item, settings, head)


@_job
def graft_person(item: GraftJob, settings: Settings, head: ModelRef) -> Outcome[Artifact]:
    return _walk(item, settings, head)


@task(cache_policy=NO_CACHE, persist_result=False)
def publish(build: DatasetBuild) -> DatasetSummary:
    return build.publish()
