"""Walking a DAG against the store.

A DAG is a plain function that hands steps to a `Walker`. It is walked twice: to plan, with a `make`
that raises `NotStoredError`, and in a worker, with one that computes what is missing.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Generic, Protocol, TypeVar

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.downloads import keeping_downloads
from headsmith.models.choice import ModelRef, builtin_ref
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.results import InputResult, Status, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import StorageError, printable
from headsmith.tasks.scan_inputs import InputLostError
from headsmith.tasks.steps import HeadStep, Latest, Step, accepted

logger = logging.getLogger(__name__)

MAX_REPAIRS = 100
"""A store that damages all that it is given would otherwise never let a walk end."""

Result = TypeVar("Result", covariant=True)


class NotStoredError(Exception):
    """Raised by a `make` that computes nothing."""


@dataclass
class Walker:
    """Gives each step's artifact, calling `make` for those that the store lacks."""

    settings: Settings
    store: Store
    make: Callable[[Step], Artifact]
    check_blobs: bool = True
    computed: bool = False
    head: ModelRef = field(default_factory=builtin_ref)
    """Every step is given this head model."""

    def __call__(self, step: Step) -> Artifact:
        if isinstance(step, HeadStep):
            step = replace(step, head=self.head)
        artifact = self.stored(step)
        if artifact is None:
            self.computed = True
            artifact = self.make(step)
        return accepted(self.store, artifact)

    def stored(self, step: Step) -> Artifact | None:
        return self.store.get(step.recipe.key)

    def sound(self, *artifacts: Artifact | None) -> None:
        """What will be published is checked here, where it can be computed again."""
        for artifact in filter(None, artifacts if self.check_blobs else ()):
            for name in artifact.blobs:
                self.store.read(artifact, name)


class Job(Protocol[Result]):
    @property
    def name(self) -> str: ...

    def walk(self, run: Walker) -> Result: ...


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """A result, or else a status and its reason."""

    result: Result | None
    status: Status = "ok"
    reason: str | None = None
    computed: bool = True

    def of_input(self, name: str, folders: list[str]) -> InputResult:
        return InputResult(
            input=name,
            status=self.status,
            reason=self.reason,
            cached=not self.computed,
            heads=folders,
        )


def attempt(job: Job[Result], run: Walker) -> Outcome[Result]:
    """An error sets this job aside, unless it would befall every other job too."""
    try:
        for _ in range(MAX_REPAIRS):
            # The store has withdrawn what is damaged, so the next walk computes it again.
            with suppress(DamagedArtifactError), keeping_downloads():
                return Outcome(job.walk(run), computed=run.computed)
        raise StorageError(f"The store at {run.store.root} damages what is written to it.")
    except InputError as error:
        return Outcome(None, status_of(error), str(error), run.computed)
    except InputLostError as error:
        return Outcome(None, status_of(error), str(error))
    except (NotStoredError, HeadsmithError):
        raise
    except Exception as error:
        logger.exception("Failed on %s", job.name)
        return Outcome(None, "failed", describe(error))
    finally:
        Latest.clear_all()


def describe(error: BaseException) -> str:
    """An unexpected error on one line."""
    words = printable(" ".join(str(error).split()))[:300]
    return f"{type(error).__name__}: {words}" if words else type(error).__name__
