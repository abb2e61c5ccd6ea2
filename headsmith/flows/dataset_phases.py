"""One phase of a build: the jobs that the store answers at once, and those left to compute."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from headsmith.flows.walking import Job, NotStoredError, Outcome, Walker, attempt
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.tasks.scans import RegisterScan
from headsmith.tasks.steps import Step

STORE_DAMAGED = "the store was damaged ({}): run again"

AnyJob = TypeVar("AnyJob", bound=Job[Any])


class Phase(Generic[AnyJob]):
    """`keep` takes each job's outcome as soon as there is one."""

    def __init__(
        self,
        jobs: Iterable[AnyJob],
        keep: Callable[[AnyJob, Outcome[Any]], None],
        store: Store,
        settings: Settings,
        head: ModelRef,
    ) -> None:
        self.pending: list[AnyJob] = []
        self._keep, self._store = keep, store
        for job in jobs:
            try:
                # Checking every blob here would make an unchanged rebuild read the whole store.
                walker = Walker(settings, store, self._screen, check_blobs=False, head=head)
                keep(job, attempt(job, walker))
            except (NotStoredError, DamagedArtifactError):
                self.pending.append(job)

    def finish(self, job: AnyJob, outcome: Outcome[Any]) -> None:
        try:
            self._keep(job, outcome)
        except DamagedArtifactError as error:
            self._keep(job, Outcome(None, "failed", STORE_DAMAGED.format(error)))

    def _screen(self, step: Step) -> Artifact:
        """Reject bad files here until one needs the workers, which take seconds to start."""
        if self.pending or not isinstance(step, RegisterScan) or not step.is_plainly_unreadable():
            raise NotStoredError
        return step.run(self._store, "cpu")
