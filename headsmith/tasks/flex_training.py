"""The steps of `train flex`: shards of data, a network from shards, a model from networks."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.models.choice import ModelRef
from headsmith.models.flex.card import model_card
from headsmith.models.flex.weights import (
    CARD,
    WEIGHTS,
    Shapes,
    networks_from,
    shapes_in,
    weights_bytes,
)
from headsmith.schemas.artifacts import Artifact, Recipe, hash_of
from headsmith.schemas.registry import SCORES
from headsmith.schemas.training import (
    DetectorTraining,
    FlexTraining,
    LoopSettings,
    PatchSet,
    Score,
    WrinkleSet,
    WrinkleTraining,
)
from headsmith.store.artifacts import Store
from headsmith.tasks.steps import Step
from headsmith.tasks.training import (
    SCORE_LIST,
    TENSORS,
    ScoringStep,
    TrainingStep,
    content_hashes,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.flex.lessons import DetectorLesson, WrinkleLesson
    from headsmith.models.training.loop import MakeLesson

VERSIONS = {"shard": 1, "network": 1, "model": 1, "scores": 1}
"""Raise one whenever its step would give another result, as after a change to the simulator."""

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
class TrainNetwork(TrainingStep):
    name: str
    settings: Part
    shards: Sequence[Artifact]

    @property
    def recipe(self) -> Recipe:
        own = self.settings.model_dump(mode="json", exclude={"held_out"})
        inputs = {"shards": content_hashes(self.shards)}
        return Recipe(kind="network", version=VERSIONS["network"], settings=own, inputs=inputs)

    @property
    def parents(self) -> Sequence[Artifact]:
        return self.shards

    @property
    def label(self) -> str:
        return f"flex-{self.name}"

    @property
    def loop(self) -> LoopSettings:
        return self.settings.loop

    def lesson(self, store: Store) -> "MakeLesson":
        return functools.partial(_lesson, self.settings, store, self.shards)


@dataclass(frozen=True)
class PackModel(Step):
    """Both networks in one file, their errors on held-out shards, and the model card."""

    plan: FlexTraining
    networks: dict[str, Artifact]
    held_out: dict[str, list[Artifact]]

    @property
    def recipe(self) -> Recipe:
        inputs = {f"held-out {name}": content_hashes(own) for name, own in self.held_out.items()}
        inputs |= {name: [network.content_hash] for name, network in self.networks.items()}
        own = self.plan.model_dump(mode="json")
        return Recipe(kind="model", version=VERSIONS["model"], settings=own, inputs=inputs)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [*self.networks.values(), *(a for own in self.held_out.values() for a in own)]

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        states = {name: read_tensors(store, network) for name, network in self.networks.items()}
        scores = _scores(self.plan, states, store, self.held_out, device)
        shapes = Shapes(wrinkles=self.plan.wrinkles.shape, detector=self.plan.detector.shape)
        weights = weights_bytes(shapes, states)
        card = model_card(self.plan, weights, scores)
        return {
            WEIGHTS: weights,
            CARD: card.encode(),
            SCORES: SCORE_LIST.dump_json(scores, indent=1),
        }


@dataclass(frozen=True)
class ScoreFlex(ScoringStep):
    """Another version, of any size, on this plan's held-out shards."""

    plan: FlexTraining
    model: ModelRef
    held_out: dict[str, list[Artifact]]

    @property
    def recipe(self) -> Recipe:
        wrinkles = self.plan.wrinkles
        return Recipe(
            kind="scores",
            version=VERSIONS["scores"],
            settings=wrinkles.model_dump(mode="json", include={"data", "picture_size", "features"}),
            inputs={name: content_hashes(own) for name, own in self.held_out.items()},
            models={"flex": self.model.name},
        )

    @property
    def parents(self) -> Sequence[Artifact]:
        return [shard for own in self.held_out.values() for shard in own]

    def measure(self, store: Store, device: str) -> tuple[list[Score], dict[str, bytes]]:
        data = self.model.read()
        networks, shapes = networks_from(self.model.name, data), shapes_in(data)
        states = {name: network.state_dict() for name, network in vars(networks).items()}
        parts = {
            name: getattr(self.plan, name).model_copy(update={"shape": shape})
            for name, shape in shapes
        }
        return _scores(self.plan.model_copy(update=parts), states, store, self.held_out, device), {}


def _scores(
    plan: FlexTraining,
    states: dict[str, dict[str, Any]],
    store: Store,
    held_out: dict[str, list[Artifact]],
    device: str,
) -> list[Score]:
    import torch

    scores = []
    for name, state in states.items():
        lesson = _lesson(getattr(plan, name), store, held_out[name], torch.device(device))
        lesson.networks.to(device).eval().load_state_dict(state)
        with torch.no_grad():
            scores += lesson.scores()
    return scores


def _lesson(
    settings: Part, store: Store, shards: Sequence[Artifact], device: "torch.device"
) -> "WrinkleLesson | DetectorLesson":
    from headsmith.models.flex.lessons import DetectorLesson, WrinkleLesson

    loaded = [read_tensors(store, shard) for shard in shards]
    if isinstance(settings, WrinkleTraining):
        return WrinkleLesson(settings, loaded, device)
    return DetectorLesson(settings, loaded, device)
