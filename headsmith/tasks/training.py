"""The steps of `train flex`: shards of data, a network from shards, a model from networks."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from headsmith.models.flex.card import model_card
from headsmith.models.flex.weights import CARD, WEIGHTS, Shapes, weights_bytes
from headsmith.schemas.artifacts import Artifact, Recipe, hash_of
from headsmith.schemas.results import Progress
from headsmith.schemas.training import (
    DetectorTraining,
    FlexTraining,
    PatchSet,
    Score,
    WrinkleSet,
    WrinkleTraining,
)
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.steps import Step

if TYPE_CHECKING:
    import torch

    from headsmith.models.flex.lessons import DetectorLesson, WrinkleLesson

VERSIONS = {"shard": 1, "network": 1, "model": 1}
"""Raise one whenever its step would give another result, as after a change to the simulator."""

TENSORS = "tensors.safetensors"
SCORES = "scores.json"
RUNS = "runs"
"""The store's folder for checkpoints and logs."""

SCORE_LIST = TypeAdapter(list[Score])

Part = WrinkleTraining | DetectorTraining


@dataclass(frozen=True)
class MakeShard(Step):
    settings: WrinkleSet | PatchSet
    seed: int

    @property
    def recipe(self) -> Recipe:
        """Without the number of shards, so that a larger set reuses a smaller."""
        own = self.settings.model_dump(exclude={"graphs", "shards"})
        return Recipe(kind="shard", version=VERSIONS["shard"], settings=own | {"seed": self.seed})

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.flex.sets import patch_shard, wrinkle_shard

        if isinstance(self.settings, WrinkleSet):
            return {TENSORS: safetensors.torch.save(wrinkle_shard(self.settings, self.seed))}
        return {TENSORS: safetensors.torch.save(patch_shard(self.settings, self.seed))}


def shard_steps(settings: WrinkleSet | PatchSet, seed: int, split: str) -> list[MakeShard]:
    """Each split has seeds of its own."""
    count = settings.graphs if isinstance(settings, WrinkleSet) else settings.shards
    return [MakeShard(settings, int(hash_of([seed, split, n]), 16) % 2**31) for n in range(count)]


@dataclass(frozen=True)
class TrainNetwork(Step):
    name: str
    settings: Part
    shards: Sequence[Artifact]
    devices: int = 1
    progress: Progress | None = None

    @property
    def recipe(self) -> Recipe:
        own = self.settings.model_dump(mode="json", exclude={"held_out"})
        inputs = {"shards": _hashes(self.shards)}
        return Recipe(kind="network", version=VERSIONS["network"], settings=own, inputs=inputs)

    @property
    def parents(self) -> Sequence[Artifact]:
        return self.shards

    def folder(self, store: Store) -> Location:
        return store.root / RUNS / f"flex-{self.name}-{self.recipe.key[:16]}"

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.training.devices import train

        lesson = functools.partial(_lesson, self.settings, store, self.shards)
        loop = self.settings.loop
        reached = _counter(
            self.progress or Progress(), f"Training the {self.name} network", loop.steps
        )
        state = train(lesson, loop, self.folder(store), device, self.devices, reached)
        return {TENSORS: safetensors.torch.save(state)}

    def run(self, store: Store, device: str) -> Artifact:
        from headsmith.models.training.runs import CHECKPOINT

        artifact = super().run(store, device)
        (self.folder(store) / CHECKPOINT).remove()
        return artifact


@dataclass(frozen=True)
class ScoreModel(Step):
    """Both networks in one file, their errors on held-out shards, and the model card."""

    plan: FlexTraining
    networks: dict[str, Artifact]
    held_out: dict[str, list[Artifact]]

    @property
    def recipe(self) -> Recipe:
        inputs = {f"held-out {name}": _hashes(own) for name, own in self.held_out.items()}
        inputs |= {name: [network.content_hash] for name, network in self.networks.items()}
        own = self.plan.model_dump(mode="json")
        return Recipe(kind="model", version=VERSIONS["model"], settings=own, inputs=inputs)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [*self.networks.values(), *(a for own in self.held_out.values() for a in own)]

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import torch

        states = {name: _tensors(store, network) for name, network in self.networks.items()}
        scores = []
        for name, state in states.items():
            lesson = _lesson(
                getattr(self.plan, name), store, self.held_out[name], torch.device(device)
            )
            lesson.networks.to(device).eval().load_state_dict(state)
            with torch.no_grad():
                scores += lesson.scores()
        shapes = Shapes(wrinkles=self.plan.wrinkles.shape, detector=self.plan.detector.shape)
        weights = weights_bytes(shapes, states)
        card = model_card(self.plan, weights, scores)
        return {
            WEIGHTS: weights,
            CARD: card.encode(),
            SCORES: SCORE_LIST.dump_json(scores, indent=1),
        }


def _hashes(artifacts: Sequence[Artifact]) -> list[str]:
    return [artifact.content_hash for artifact in artifacts]


def _tensors(store: Store, artifact: Artifact) -> dict[str, Any]:
    import safetensors.torch

    return safetensors.torch.load(store.read(artifact, TENSORS))


def _lesson(
    settings: Part, store: Store, shards: Sequence[Artifact], device: "torch.device"
) -> "WrinkleLesson | DetectorLesson":
    from headsmith.models.flex.lessons import DetectorLesson, WrinkleLesson

    loaded = [_tensors(store, shard) for shard in shards]
    if isinstance(settings, WrinkleTraining):
        return WrinkleLesson(settings, loaded, device)
    return DetectorLesson(settings, loaded, device)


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
