"""The steps of `train deca` from shards to a scored model."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from headsmith.models.choice import ModelRef, load_head
from headsmith.models.deca.card import Counts, model_card
from headsmith.models.deca.weights import WEIGHTS, load_deca, read_header, weights_bytes
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.deca import DecaTraining, Stage
from headsmith.schemas.registry import CARD
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.deca_detail import measure_detail
from headsmith.tasks.keys import (
    Ingredients,
    ingredients_of,
    keyed_as,
    only,
)
from headsmith.tasks.steps import (
    Step,
)
from headsmith.tasks.training import (
    OtherHeadError,
    ScoringStep,
    TrainingStep,
    read_curves,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.deca.examples import Examples
    from headsmith.models.deca.lesson import CoarseLesson
    from headsmith.models.training.loop import MakeLesson


CURVES_PLOT = "coarse-curves.png"


@dataclass(frozen=True)
class Shards:
    photos: Sequence[Artifact]
    """One for each person."""
    fits: Sequence[Artifact]
    """Likewise, or none."""
    renders: Sequence[Artifact]

    def ingredients(self, name: str) -> Ingredients:
        return ingredients_of(vars(self))

    def opened(self, store: Store) -> "Examples":
        from headsmith.models.deca.examples import Examples

        return Examples.of(store, self.photos, self.fits, self.renders)


@dataclass(frozen=True)
class TrainEncoder(TrainingStep, version=1):
    name: Literal["pretraining", "coarse"]
    plan: DecaTraining
    head: ModelRef
    shards: Shards
    held_out: Shards = field(compare=False)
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

    def in_key(self) -> dict[str, Any]:
        """Only what this stage uses, so that a change to the next reuses it."""
        weights, used, models = self.stage.weights, [self.name, "shape"], {}
        if weights.photometric or weights.identity:
            used.append("drawing_px")
        if weights.identity:
            models["identity"] = _features_name(self.plan.identity_features)
        fits = self.shards.fits if weights.fits else Ingredients(parents=self.shards.fits)
        return {
            "name": None,
            "plan": only(self.plan, *used),
            "features": Ingredients(models=models),
            "shards": ingredients_of(vars(self.shards) | {"fits": fits}),
            "start": self.start or [],
        }

    def lesson(self, store: Store) -> "MakeLesson":
        own = (self.plan, self.stage, self.head, self.shards, self.held_out, self.start)
        return functools.partial(_lesson, store, *own)


@dataclass(frozen=True)
class PackEncoder(Step, kind="network", version=1):
    """The coarse encoder's file, and the curves of its stages."""

    plan: DecaTraining
    head: ModelRef
    stages: Mapping[str, Artifact]

    def in_key(self) -> dict[str, Any]:
        return {"plan": only(self.plan, "shape")}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.deca.encoder import CoarseEncoder
        from headsmith.models.deca.painter import albedo_count
        from headsmith.models.deca.traits import trained_model
        from headsmith.reports.curves import stages_plot

        model = trained_model(load_head(self.head), self.plan.shape.traits)
        encoder = CoarseEncoder(self.plan.shape, model, albedo_count(model))
        encoder.load_state_dict(read_tensors(store, [*self.stages.values()][-1]))
        curves = {name: read_curves(store, stage) for name, stage in self.stages.items()}
        return {WEIGHTS: weights_bytes(encoder, model.name), CURVES_PLOT: stages_plot(curves)}


@dataclass(frozen=True)
class PackDeca(Step, kind="model", version=1):
    """The coarse and the detail networks, with their card."""

    plan: DecaTraining
    head: ModelRef
    counts: Counts
    parts: Sequence[Artifact]

    def in_key(self) -> dict[str, Any]:
        return {"counts": Ingredients(settings=self.counts._asdict())}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        files = {name: store.read(part, name) for part in self.parts for name in part.blobs}
        return files | {CARD: model_card(self.plan, self.head.name, self.counts, files).encode()}


@dataclass(frozen=True)
class ScoreDeca(ScoringStep, version=1):
    model: ModelRef
    head: ModelRef
    held_out: Shards
    detail: Sequence[Artifact]
    """The same people's shards for the detail networks."""
    traits: bool = False
    """Whether the held-out renders have traits."""

    def in_key(self) -> dict[str, Any]:
        """The renders' content says whether they have traits."""
        return {"model": keyed_as("deca", self.model), "traits": None}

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
