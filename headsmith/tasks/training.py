"""What the steps of every kind of training share: running the loop, and scoring a version."""

import json
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError

from headsmith.errors import HeadsmithError, ModelError
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.registry import SCORES
from headsmith.schemas.results import Progress
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.notes import write_note
from headsmith.tasks.steps import Step

if TYPE_CHECKING:
    from headsmith.models.training.loop import MakeLesson
    from headsmith.models.training.runs import Curves

TENSORS = "tensors.safetensors"
CURVES = "curves.json"
UNSCORED = "unscored.txt"
RUNS = "runs"
"""The store's folder for checkpoints and logs."""
RUN_NOTE = "unfinished.json"
"""What a run is learning from, until its artifact says so. `store forget` reads it."""

SCORE_LIST = TypeAdapter(list[Score])


@dataclass(frozen=True, kw_only=True)
class TrainingStep(Step, kind="network"):
    """One run of the loop, which goes on from its checkpoint.

    The artifact has the lesson's `networks` as `TENSORS`, and the logged values as `CURVES`.
    """

    devices: int = field(default=1, compare=False)
    progress: Progress = field(default_factory=Progress, compare=False)

    @property
    @abstractmethod
    def label(self) -> str:
        """The kind and the network, such as `deca-coarse`, for the logs and the terminal."""

    @property
    @abstractmethod
    def loop(self) -> LoopSettings: ...

    @abstractmethod
    def lesson(self, store: Store) -> "MakeLesson":
        """A picklable function from a device to the lesson, such as a `functools.partial`."""

    def folder(self, store: Store) -> Location:
        return store.root / RUNS / f"{self.label}-{self.recipe.key[:16]}"

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.training.devices import train
        from headsmith.models.training.runs import load_curves

        network = self.label.partition("-")[2] or self.label
        reached = _counter(self.progress, f"Training the {network} network", self.loop.steps)
        run = self.folder(store)
        write_note(run / RUN_NOTE, parents=[parent.key for parent in self.parents])
        state = train(self.lesson(store), self.loop, run, device, self.devices, reached)
        curves = json.dumps(load_curves(run)).encode()
        return {TENSORS: safetensors.torch.save(state), CURVES: curves}

    def run(self, store: Store, device: str) -> Artifact:
        from headsmith.models.training.runs import CHECKPOINT

        artifact = super().run(store, device)
        for name in (CHECKPOINT, RUN_NOTE):
            (self.folder(store) / name).remove()
        return artifact


class OtherHeadError(ModelError):
    """A model cannot be used with this head model, or scored on data of this topology."""


class ScoringStep(Step, kind="scores"):
    """Any version's errors on a run's held-out set."""

    @abstractmethod
    def measure(self, store: Store, device: str) -> tuple[Sequence[Score], Mapping[str, bytes]]:
        """The errors, and any plots. Raises `OtherHeadError` if the version does not apply."""

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        try:
            scores, plots = self.measure(store, device)
        except OtherHeadError as error:
            return {UNSCORED: str(error).encode()}
        except ValidationError as error:
            wrong = error.errors()[0]["input"]
            if error.title != "Score" or not isinstance(wrong, float) or math.isfinite(wrong):
                raise
            raise HeadsmithError(f"A held-out error is {wrong}. Nothing was promoted.") from error
        return {**plots, SCORES: SCORE_LIST.dump_json(list(scores), indent=1)}


def read_tensors(store: Store, artifact: Artifact) -> dict[str, Any]:
    import safetensors.torch

    return safetensors.torch.load(store.read(artifact, TENSORS))


def read_curves(store: Store, network: Artifact) -> "Curves":
    """Pairs of step and value, by names such as `loss/landmarks` and `held-out/error`."""
    return json.loads(store.read(network, CURVES)) if CURVES in network.blobs else {}


def read_scores(store: Store, scoring: Artifact) -> list[Score]:
    """Empty if the version does not apply."""
    return SCORE_LIST.validate_json(store.read(scoring, SCORES)) if SCORES in scoring.blobs else []


def _counter(progress: Progress, activity: str, steps: int) -> Callable[[int], None]:
    """Counts only the steps that are left, so that the time left is right after a resumption."""
    begun = False

    def reached(done: int) -> None:
        nonlocal begun
        if begun:
            progress.advance(1)
        else:
            progress.begin(activity + (f", from step {done}" if done else ""), steps - done)
        begun = True

    return reached
