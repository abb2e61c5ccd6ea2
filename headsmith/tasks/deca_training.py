"""The steps of `train deca` from shards to a scored model."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from headsmith.models.choice import ModelRef, load_head
from headsmith.models.deca.card import Counts, model_card
from headsmith.models.deca.weights import WEIGHTS, load_deca, read_header, weights_bytes
from headsmith.schemas.artifacts import Artifact, Recipe
from headsmith.schemas.deca import DecaTraining, Stage
from headsmith.schemas.registry import CARD
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.deca_detail import measure_detail
from headsmith.tasks.steps import Step
from headsmith.tasks.training import (
    OtherHeadError,
    ScoringStep,
    TrainingStep,
    content_hashes,
    read_curves,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.deca.examples import Examples
    from headsmith.models.deca.lesson import CoarseLesson
    from headsmith.models.training.loop import MakeLesson

VERSIONS = {"network": 1, "encoder": 1, "model": 1, "scores": 1}
"""Raise one whenever its step would give another result."""

CURVES_PLOT = "coarse-curves.png"


@dataclass(frozen=True)
class Shards:
    photos: Sequence[Artifact]
    """One for each person."""
    fits: Sequence[Artifact]
    """Likewise, or none."""
    renders: Sequence[Artifact]

    @property
    def inputs(self) -> dict[str, list[str]]:
        return {name: content_hashes(own) for name, own in vars(self).items()}

    @property
    def artifacts(self) -> list[Artifact]:
        return [*self.photos, *self.fits, *self.renders]

    def opened(self, store: Store) -> "Examples":
        from headsmith.models.deca.examples import Examples

        return Examples.of(store, self.photos, self.fits, self.renders)


@dataclass(frozen=True)
class TrainEncoder(TrainingStep):
    name: Literal["pretraining", "coarse"]
    plan: DecaTraining
    head: ModelRef
    shards: Shards
    held_out: Shards
    """For the curves alone."""
    start: Artifact | None = None

    @property
    def stage(self) -> Stage:
        return getattr(self.plan, self.name)

    @property
    def label(self) -> str:
        return f"deca-{self.name}"

    @property
    def loop(self) -> LoopSettings:
        return self.stage.loop

    @property
    def recipe(self) -> Recipe:
        """It names only what this stage uses, so that a change to the next reuses it."""
        weights, used, models = self.stage.weights, {self.name, "shape"}, {"head": self.head.name}
        if weights.photometric or weights.identity:
            used.add("drawing_px")
        if weights.identity:
            models["identity"] = _features_name(self.plan.identity_features)
        inputs = self.shards.inputs | {"start": content_hashes([self.start] if self.start else [])}
        return Recipe(
            kind="network",
            version=VERSIONS["network"],
            settings=self.plan.model_dump(mode="json", include=used),
            inputs={role: own for role, own in inputs.items() if weights.fits or role != "fits"},
            models=models,
        )

    @property
    def parents(self) -> Sequence[Artifact]:
        return [*self.shards.artifacts, *([self.start] if self.start else [])]

    def lesson(self, store: Store) -> "MakeLesson":
        own = (self.plan, self.stage, self.head, self.shards, self.held_out, self.start)
        return functools.partial(_lesson, store, *own)


@dataclass(frozen=True)
class PackEncoder(Step):
    """The coarse encoder's file, and the curves of its stages."""

    plan: DecaTraining
    head: ModelRef
    stages: Mapping[str, Artifact]

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            kind="network",
            version=VERSIONS["encoder"],
            settings=self.plan.model_dump(mode="json", include={"shape"}),
            inputs={name: [stage.content_hash] for name, stage in self.stages.items()},
            models={"head": self.head.name},
        )

    @property
    def parents(self) -> Sequence[Artifact]:
        return list(self.stages.values())

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.deca.encoder import CoarseEncoder
        from headsmith.models.deca.face import albedo_count
        from headsmith.models.deca.traits import trained_model
        from headsmith.reports.stages import stages_plot

        model = trained_model(load_head(self.head), self.plan.shape.traits)
        encoder = CoarseEncoder(self.plan.shape, model, albedo_count(model))
        encoder.load_state_dict(read_tensors(store, self.parents[-1]))
        curves = {name: read_curves(store, stage) for name, stage in self.stages.items()}
        return {WEIGHTS: weights_bytes(encoder, model.name), CURVES_PLOT: stages_plot(curves)}


@dataclass(frozen=True)
class PackDeca(Step):
    """The coarse and the detail networks, with their card."""

    plan: DecaTraining
    head: ModelRef
    counts: Counts
    parts: Sequence[Artifact]

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            kind="model",
            version=VERSIONS["model"],
            settings=self.plan.model_dump(mode="json") | self.counts._asdict(),
            inputs={"parts": content_hashes(self.parts)},
            models={"head": self.head.name},
        )

    @property
    def parents(self) -> Sequence[Artifact]:
        return self.parts

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        files = {name: store.read(part, name) for part in self.parts for name in part.blobs}
        return files | {CARD: model_card(self.plan, self.head.name, self.counts, files).encode()}


@dataclass(frozen=True)
class ScoreDeca(ScoringStep):
    model: ModelRef
    head: ModelRef
    held_out: Shards
    detail: Sequence[Artifact]
    """The same people's shards for the detail networks."""
    traits: bool = False
    """Whether the held-out renders have traits."""

    @property
    def recipe(self) -> Recipe:
        models = {"deca": self.model.name, "head": self.head.name}
        inputs = self.held_out.inputs | {"detail": content_hashes(self.detail)}
        return Recipe(kind="scores", version=VERSIONS["scores"], inputs=inputs, models=models)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [*self.held_out.artifacts, *self.detail]

    def measure(self, store: Store, device: str) -> tuple[Sequence[Score], Mapping[str, bytes]]:
        from headsmith.models.deca.face import FaceSpace
        from headsmith.models.deca.scores import measure
        from headsmith.models.deca.traits import trained_model

        files, model = self.model.files, load_head(self.head)
        if (trained_for := read_header(files).head_model) != model.name:
            raise OtherHeadError(f"{self.model.name} is for the head model {trained_for}.")
        deca, examples = load_deca(files, model, device), self.held_out.opened(store)
        coarse = measure(deca, FaceSpace(trained_model(model, self.traits)), examples).values()
        return [*coarse, *measure_detail(store, files, model.name, self.detail, device)], {}


def _features_name(features: str) -> str:
    """A user's network is named by its content."""
    if features in ("filters", "resnet18", "resnet50"):
        return features
    return hashlib.sha256(Location.parse(features).read() or b"").hexdigest()


def _lesson(
    store: Store,
    plan: DecaTraining,
    stage: Stage,
    head: ModelRef,
    shards: Shards,
    held_out: Shards,
    start: Artifact | None,
    device: "torch.device",
) -> "CoarseLesson":
    from headsmith.models.deca.lesson import CoarseLesson

    state = read_tensors(store, start) if start else None
    examples = (shards.opened(store), held_out.opened(store))
    return CoarseLesson(plan, stage, load_head(head), *examples, state, device)
