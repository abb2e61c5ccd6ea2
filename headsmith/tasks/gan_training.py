"""The steps of `train gan`: statistics, three networks, the weights, and any version's scores."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from headsmith.formats.attributes import Attributes
from headsmith.models.choice import ModelRef, load_head
from headsmith.models.gan.card import model_card
from headsmith.schemas.artifacts import Artifact, Kind, Recipe, hash_of
from headsmith.schemas.gan import WEIGHTS, GanTraining
from headsmith.schemas.registry import CARD
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.tasks.gan_faces import faces_in
from headsmith.tasks.steps import Step
from headsmith.tasks.training import (
    TENSORS,
    OtherHeadError,
    ScoringStep,
    TrainingStep,
    content_hashes,
    read_curves,
    read_tensors,
)

if TYPE_CHECKING:
    import torch

    from headsmith.models.gan.faces import Faces, Statistics
    from headsmith.models.training.lesson import Lesson
    from headsmith.models.training.loop import MakeLesson

VERSIONS: dict[Kind, int] = {"shard": 1, "network": 1, "model": 1, "scores": 1}
"""Raise one whenever its step would give another result."""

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

    def recipe(self, kind: Kind, settings: dict[str, Any], **more: Sequence[Artifact]) -> Recipe:
        inputs = {role: content_hashes(own) for role, own in {"faces": self.shards, **more}.items()}
        shared = {"size": self.plan.fine.shape.size, "mirror": self.plan.mirror}
        return Recipe(
            kind=kind,
            version=VERSIONS[kind],
            settings=shared | settings,
            inputs=inputs,
            models={"head": self.head.name},
        )


@dataclass(frozen=True)
class GatherStatistics(Step):
    data: Training

    @property
    def recipe(self) -> Recipe:
        plan = self.data.plan
        own = {"gan": "statistics", "geometry_size": plan.geometry.shape.size, "seed": plan.seed}
        return self.data.recipe("shard", own)

    @property
    def parents(self) -> Sequence[Artifact]:
        return self.data.shards

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.gan.faces import Statistics
        from headsmith.models.gan.weights import flattened

        data = self.data
        statistics = Statistics.of(data.faces(store), load_head(data.head), data.plan)
        return {TENSORS: safetensors.torch.save(flattened(statistics))}


@dataclass(frozen=True)
class TrainLevels(TrainingStep):
    network: Network
    data: Training
    statistics: Artifact

    @property
    def label(self) -> str:
        return f"gan-{self.network}"

    @property
    def loop(self) -> LoopSettings:
        return getattr(self.data.plan, self.network).loop

    @property
    def recipe(self) -> Recipe:
        """The statistics follow from what it names, and a change to another network spares it."""
        plan = self.data.plan
        own = getattr(plan, self.network).model_dump(mode="json") | {"gan": self.network}
        if self.network == "fine":
            own["first_size"] = plan.texture.shape.size
        return self.data.recipe("network", own)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [self.statistics]

    def lesson(self, store: Store) -> "MakeLesson":
        return functools.partial(_lesson, self.network, self.data, self.statistics, store)


@dataclass(frozen=True)
class PackGan(Step):
    data: Training
    statistics: Artifact
    networks: Mapping[str, Artifact]
    attributes: Attributes

    @property
    def recipe(self) -> Recipe:
        own = self.data.plan.model_dump(mode="json")
        own["people"] = hash_of([self.data.people, self.attributes])
        return self.data.recipe("model", own, parts=self.parents)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [self.statistics, *self.networks.values()]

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
class ScoreGan(ScoringStep):
    gan: ModelRef
    data: Training
    statistics: Artifact
    held_out: Sequence[Artifact]
    truths: Sequence[Mapping[str, str]]
    """The attributes of each held-out face."""
    with_plots: bool

    @property
    def recipe(self) -> Recipe:
        plan = self.data.plan
        own = {"evaluation": plan.evaluation.model_dump(), "seed": plan.seed, "gan": self.gan.name}
        own |= {"people": hash_of([self.data.people, self.truths]), "plots": self.with_plots}
        return self.data.recipe("scores", own, held_out=self.parents)

    @property
    def parents(self) -> Sequence[Artifact]:
        return [self.statistics, *self.held_out]

    def measure(self, store: Store, device: str) -> tuple[Sequence[Score], Mapping[str, bytes]]:
        from headsmith.models.gan.evaluation import Judges, attribute_scores, geometry_scores
        from headsmith.models.gan.sampler import OtherLayoutError, load_gan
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
