"""How a kind of model plugs into the `retrain` flow.

A trainer's methods are walked twice: first with a `make` that only looks in the store, so that a
run with nothing to do starts no Prefect. So they are cheap and repeatable, import no torch, and
leave all work to steps.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar, get_args

from headsmith.errors import HeadsmithError, UsageError
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.base import Record
from headsmith.schemas.registry import ModelKind
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import Preset, Score
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.steps import Step

REASONS_SHOWN = 5

Plan = TypeVar("Plan", bound=Record)

Make = Callable[[str, Sequence[Step]], list[Artifact]]
"""From what to call the work, and steps that do not depend on each other, to their artifacts.

Many steps at once go to worker processes, so those must be picklable.
"""


@dataclass(frozen=True)
class Run:
    """What the flow gives a trainer."""

    source: Location | None
    settings: Settings
    store: Store
    head: ModelRef
    """The chosen head model."""
    make: Make
    devices: int
    progress: Progress
    warnings: list[str] = field(default_factory=list)
    """For the summary: add a line for each input that was set aside, with the reason."""

    def one(self, activity: str, step: Step) -> Artifact:
        return self.make(activity, [step])[0]

    def each(self, activity: str, steps: Mapping[str, Step]) -> dict[str, Artifact]:
        """Each step's artifact, under the step's name."""
        return dict(zip(steps, self.make(activity, list(steps.values())), strict=True))

    @contextmanager
    def giving_reasons(self) -> Iterator[None]:
        """An error such as "too few people" goes on to say why inputs were left out."""
        try:
            yield
        except HeadsmithError as error:
            lines = [str(error), *self.warnings[:REASONS_SHOWN]]
            raise HeadsmithError("\n".join(lines)) from error


@dataclass(frozen=True)
class Candidate:
    """A trained model that is yet to be judged."""

    artifact: Artifact
    """Of kind `model`, with `KIND.safetensors`, `model-card.md` and
    plots. The flow adds the held-out errors to the card."""
    people: Sequence[str] = ()
    """Whom it was trained on."""
    held_out: Sequence[str] = ()
    """Both are empty if the data is simulated."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """For the registry, as JSON: counts, a dataset's version, and the like."""
    head: str | None = None
    """The name of the head model that the weights are tied to."""
    geometry: str | None = None
    """For a head model: the `geometry` of the one that it was built on."""
    evidence: Any = None
    """Whatever `Trainer.score` needs, such as the held-out shards."""


class Trainer(ABC, Generic[Plan]):
    presets: Mapping[Preset, Plan]
    """A plan is all that decides the weights, beside the data. It has a field `seed`."""
    needs_source: ClassVar[str | None] = None
    """What SRC must be, such as `a folder of PERSON/photo`. None if it may be left out."""

    @abstractmethod
    def candidate(self, plan: Plan, run: Run) -> Candidate:
        """The DAG from the source to the weights."""

    @abstractmethod
    def score(
        self, plan: Plan, run: Run, candidate: Candidate, model: ModelRef, people: Sequence[str]
    ) -> Artifact:
        """A `ScoringStep`'s artifact for `model`, the candidate or its rival, on these people.

        Its recipe names `model.name`. The candidate's plots join the version's files.
        """

    def deciding(self, scores: Sequence[Score]) -> Sequence[Score]:
        """The errors that decide. A better model is lower in one, and higher in none."""
        return scores[:1]

    def veto(self, plan: Plan, run: Run, candidate: Candidate, scoring: Artifact) -> str | None:
        """Why the candidate must not be promoted however it scores, such as `it copies people`."""
        return None


def trainer_for(kind: str) -> Trainer[Any]:
    if kind not in get_args(ModelKind):
        raise UsageError(f"{kind!r} is not one of {', '.join(get_args(ModelKind))}.")
    return importlib.import_module(f"{__package__}.{kind}").TRAINER
