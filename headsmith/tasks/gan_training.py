"""The steps of `train gan`: statistics, three networks, the weights, and any version's scores."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from headsmith.formats.attributes import Attributes
from headsmith.models.choice import ModelRef, load_head
from headsmith.models.gan.card import model_card
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.gan import WEIGHTS, GanTraining
from headsmith.schemas.registry import CARD
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.tasks.gan_faces import faces_in
from headsmith.tasks.keys import (
    Ingredients,
    all_but,
    ingredients_of,
    keyed_as,
    only,
)
from headsmith.tasks.steps import (
    Step,
)
from headsmith.tasks.training import (
    TENSORS,
    OtherHeadError,
    ScoringStep,
    TrainingStep,
    read_curves,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.gan.faces import Faces, Statistics
    from headsmith.models.training.lesson import Lesson
    from headsmith.models.training.loop import MakeLesson


Network = Literal["texture", "fine", "geometry"]


@dataclass(frozen=True)
class Training:
    """What every step needs: the plan, the bare head model, and the training faces."""

    plan: GanTraining
    head: ModelRef
    shards: Sequence[Artifact]
    people: Sequence[str]
    """Each shard's person."""

    def faces(self, store: Store) -> "Faces":
        return faces_in(store, self.shards, self.plan.fine.shape.size)

    def ingredients(self, name: str) -> Ingredients:
        shared = {"size": self.plan.fine.shape.size, "mirror": self.plan.mirror}
        return ingredients_of(shared | {"faces": self.shards, "head": self.head})


@dataclass(frozen=True)
class GatherStatistics(Step, kind="shard", version=1, tag={"gan": "statistics"}):
    data: Training

    def in_key(self) -> dict[str, Any]:
        return {"geometry_size": self.data.plan.geometry.shape.size, "seed": self.data.plan.seed}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.gan.faces import Statistics
        from headsmith.models.gan.weights import flattened

        data = self.data
        statistics = Statistics.of(data.faces(store), load_head(data.head), data.plan)
        return {TENSORS: safetensors.torch.save(flattened(statistics))}


@dataclass(frozen=True)
class TrainLevels(TrainingStep, version=1):
    network: Network
    data: Training
    statistics: Artifact

    @property
    def label(self) -> str:
        return f"gan-{self.network}"

    @property
    def loop(self) -> LoopSettings:
        return getattr(self.data.plan, self.network).loop

    def in_key(self) -> dict[str, Any]:
        """The statistics follow from the rest, and a change to another network spares this one."""
        plan = self.data.plan
        return {
            "network": getattr(plan, self.network),
            "gan": self.network,
            "first_size": plan.texture.shape.size if self.network == "fine" else None,
            "statistics": Ingredients(parents=[self.statistics]),
        }

    def lesson(self, store: Store) -> "MakeLesson":
        return functools.partial(_lesson, self.network, self.data, self.statistics, store)


@dataclass(frozen=True)
class PackGan(Step, kind="model", version=1):
    data: Training
    statistics: Artifact
    networks: Mapping[str, Artifact]
    attributes: Attributes

    def in_key(self) -> dict[str, Any]:
        return {
            "plan": all_but(self.data.plan, "mirror"),
            "statistics": None,
            "networks": keyed_as("parts", [self.statistics, *self.networks.values()]),
            "attributes": keyed_as("people", hash_of([self.data.people, self.attributes])),
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.gan.assembly import assembled
        from headsmith.reports.gan import curves_plot

        data, model = self.data, load_head(self.data.head)
        states = {name: read_tensors(store, own) for name, own in self.networks.items()}
        statistics, faces = _statistics(store, self.statistics), data.faces(store)
        gan = assembled(data.plan, model, statistics, states, faces, data.people, self.attributes)
        weights = gan.to_bytes()
        card = model_card(data.plan, weights, model.name, data.people, len(gan.record.clusters))
        curves = {name: read_curves(store, own) for name, own in self.networks.items()}
        return {WEIGHTS: weights, CARD: card.encode(), "curves.png": curves_plot(curves)}


@dataclass(frozen=True)
class ScoreGan(ScoringStep, version=1):
    gan: ModelRef
    data: Training
    statistics: Artifact
    held_out: Sequence[Artifact]
    truths: Sequence[Mapping[str, str]]
    """The attributes of each held-out face."""
    with_plots: bool

    def in_key(self) -> dict[str, Any]:
        return {
            "plan": only(self.data.plan, "evaluation", "seed"),
            "gan": self.gan.name,
            "statistics": None,
            "held_out": [self.statistics, *self.held_out],
            "truths": keyed_as("people", hash_of([self.data.people, self.truths])),
            "with_plots": keyed_as("plots", self.with_plots),
        }

    def measure(self, store: Store, device: str) -> tuple[Sequence[Score], Mapping[str, bytes]]:
        from headsmith.models.gan.evaluation import Judges
        from headsmith.models.gan.sampler import OtherLayoutError, load_gan
        from headsmith.models.gan.scores import attribute_scores, geometry_scores
        from headsmith.reports.gan import comparison_plot, nearest_sheet, sample_sheet

        plan, model = self.data.plan, load_head(self.data.head)
        try:
            gan = load_gan(self.gan.files, model, device)
        except OtherLayoutError as error:
            raise OtherHeadError(str(error)) from error
        training, held_out = faces_in(store, self.data.shards), faces_in(store, self.held_out)
        known = _statistics(store, self.statistics)
        judges = Judges(
            training, self.data.people, held_out, known, model, plan.evaluation, plan.seed
        )
        textures, geometries = judges.textures(gan), judges.geometries(gan)
        scores = [
            *textures.scores("textures"),
            *geometries.scores("geometry images"),
            *geometry_scores(gan.statistics, gan.matching, held_out, model, plan.seed),
            *attribute_scores(gan, held_out, self.truths),
        ]
        if not self.with_plots:
            return scores, {}
        return scores, {
            "samples.png": sample_sheet(gan, model, judges.seeds()),
            "nearest.png": nearest_sheet(gan, judges.seeds(), training, textures),
            "textures.png": comparison_plot(textures, "textures", plan.seed),
            "geometry.png": comparison_plot(geometries, "geometry images", plan.seed),
        }


def _statistics(store: Store, artifact: Artifact) -> "Statistics":
    from headsmith.models.gan.faces import Statistics
    from headsmith.models.gan.weights import unflattened

    return unflattened(Statistics, read_tensors(store, artifact))


def _lesson(
    network: Network, data: Training, statistics: Artifact, store: Store, device: "torch.device"
) -> "Lesson[Any]":
    from headsmith.models.gan.lessons import FineLesson, WholeLesson

    plan, known, faces = data.plan, _statistics(store, statistics), data.faces(store)
    if network == "geometry":
        return WholeLesson(plan.geometry, known.geometries(faces, load_head(data.head)), device)
    if network == "texture":
        return WholeLesson(plan.texture, known.textures(faces), device)
    return FineLesson(
        plan.fine, known.textures(faces), known.guides(plan.texture.shape.size), device
    )
