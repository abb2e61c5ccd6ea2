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
from headsmith.schemas.artifacts import Artifact, hash_of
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
from headsmith.tasks.keys import (
    all_but,
    keyed_as,
    only,
)
from headsmith.tasks.steps import (
    Step,
)
from headsmith.tasks.training import (
    SCORE_LIST,
    TENSORS,
    ScoringStep,
    TrainingStep,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.flex.lessons import DetectorLesson, WrinkleLesson
    from headsmith.models.training.loop import MakeLesson


Part = WrinkleTraining | DetectorTraining


@dataclass(frozen=True)
class MakeShard(Step, kind="shard", version=1):
    settings: WrinkleSet | PatchSet
    seed: int

    def in_key(self) -> dict[str, Any]:
        """Without the number of shards, so that a larger set reuses a smaller."""
        return {"settings": all_but(self.settings, "graphs", "shards")}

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
class TrainNetwork(TrainingStep, version=1):
    name: str
    settings: Part
    shards: Sequence[Artifact]

    def in_key(self) -> dict[str, Any]:
        return {"name": None, "settings": all_but(self.settings, "held_out")}

    @property
    def label(self) -> str:
        return f"flex-{self.name}"

    @property
    def loop(self) -> LoopSettings:
        return self.settings.loop

    def lesson(self, store: Store) -> "MakeLesson":
        return functools.partial(_lesson, self.settings, store, self.shards)


@dataclass(frozen=True)
class PackModel(Step, kind="model", version=1):
    """Both networks in one file, their errors on held-out shards, and the model card."""

    plan: FlexTraining
    networks: dict[str, Artifact]
    held_out: dict[str, list[Artifact]]

    def in_key(self) -> dict[str, Any]:
        return {"held_out": {f"held-out {name}": own for name, own in self.held_out.items()}}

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
class ScoreFlex(ScoringStep, version=1):
    """Another version, of any size, on this plan's held-out shards."""

    plan: FlexTraining
    model: ModelRef
    held_out: dict[str, list[Artifact]]

    def in_key(self) -> dict[str, Any]:
        return {
            "plan": only(self.plan.wrinkles, "data", "picture_size", "features"),
            "model": keyed_as("flex", self.model),
        }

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
