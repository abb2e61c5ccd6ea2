"""The steps of `train head` that read everyone: the model, and any version's scores."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.models.choice import HEAD_FILE, ModelRef, load_head
from headsmith.models.statistics.card import model_card
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.head_training import HeadTraining
from headsmith.schemas.registry import CARD
from headsmith.schemas.training import Score
from headsmith.store.artifacts import Store
from headsmith.tasks.head_skulls import SCANNED, learn_skull, read_patients
from headsmith.tasks.keys import (
    Ingredients,
    all_but,
    ingredients_of,
    keyed_as,
)
from headsmith.tasks.steps import (
    DEFAULT_SKULL,
    HeadStep,
)
from headsmith.tasks.training import TENSORS, OtherHeadError, ScoringStep

if TYPE_CHECKING:
    from headsmith.models.statistics.subjects import Subject
    from headsmith.models.statistics.texels import MaskedAlbedo


@dataclass(frozen=True)
class Crowd:
    """A shard for each person who has a shape, for each with an albedo, and for each with CTs."""

    shapes: Sequence[Artifact]
    albedos: Sequence[Artifact]
    cts: Sequence[Artifact] = ()

    def ingredients(self, name: str) -> Ingredients:
        return ingredients_of(vars(self) | {"cts": self.cts or None})

    def subjects(self, store: Store) -> "Iterator[Subject]":
        from headsmith.models.statistics.subjects import Subject

        return (Subject.from_bytes(store.read(shard, TENSORS)) for shard in self.shapes)

    def skins(self, store: Store) -> "Iterator[MaskedAlbedo]":
        from headsmith.models.statistics.texels import MaskedAlbedo

        return (MaskedAlbedo.from_bytes(store.read(shard, TENSORS)) for shard in self.albedos)


@dataclass(frozen=True)
class LearnHead(HeadStep, kind="model", version=1):
    plan: HeadTraining
    crowd: Crowd

    def in_key(self) -> dict[str, Any]:
        if self.crowd.cts:
            return {"skull": Ingredients(models=DEFAULT_SKULL)}
        return {"plan": all_but(self.plan, "skull")}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.skull_learning.learning import for_new_identities
        from headsmith.models.statistics import learning
        from headsmith.models.statistics.projection import space_of

        plan, crowd, model, bare = (
            self.plan,
            self.crowd,
            self.head_model(),
            load_head(self.head.bare),
        )
        data, about_skull = (space_of(bare), lambda: crowd.subjects(store)), ""
        if crowd.cts:
            model, about_skull = learn_skull(store, crowd.cts, model, data, plan)
        elif crowd.shapes:
            model = learning.with_identities(for_new_identities(model), *data, plan.shape)
        if crowd.shapes:
            model = learning.with_expressions(model, *data, plan.shape.expression_components)
        if crowd.albedos:
            model = learning.with_albedo(model, bare, lambda: crowd.skins(store), plan.albedo)
        faces = len(crowd.shapes) + sum(SCANNED not in shard.blobs for shard in crowd.cts)
        card = model_card(plan, model, self.head.name, faces, len(crowd.albedos)) + about_skull
        return {
            HEAD_FILE: dataclasses.replace(model, name="learned").to_bytes(),
            CARD: card.encode(),
        }


@dataclass(frozen=True)
class ScoreHead(HeadStep, ScoringStep, version=1):
    """`head` is the run's, in whose topology the held-out people are."""

    model: ModelRef
    crowd: Crowd
    seed: int

    def in_key(self) -> dict[str, Any]:
        return {"model": keyed_as("head", self.model), "head": keyed_as("geometry", self.head.bare)}

    def measure(self, store: Store, device: str) -> tuple[Sequence[Score], Mapping[str, bytes]]:
        from headsmith.models.statistics import scores
        from headsmith.models.statistics.projection import space_of
        from headsmith.reports import head_training as plots

        if self.model.geometry != self.head.geometry:
            raise OtherHeadError(f"{self.model.name} has another mesh than {self.head.name}.")
        crowd, model, bare = self.crowd, load_head(self.model), load_head(self.head.bare)
        found: list[scores.Findings | None] = []
        if crowd.shapes:
            space = space_of(bare)
            found.append(scores.identity_findings(model, space, crowd.subjects(store), self.seed))
            found.append(scores.expression_findings(model, space, crowd.subjects(store)))
        if crowd.albedos:
            found.append(scores.albedo_findings(model, bare, crowd.skins(store)))
        files, more = {"samples.png": plots.sample_sheet(model, self.seed)}, []
        if crowd.cts:
            from headsmith.models.skull_learning.scores import jaw_scores, skull_findings

            found += skull_findings(model, read_patients(store, crowd.cts))
            more = jaw_scores(model, crowd.subjects(store))
            files["skulls.png"] = plots.skull_sheet(model, self.seed)
        if shown := [own for own in found if own and len(own.variances)]:
            files["compactness.png"] = plots.compactness_plot(shown)
            files["generalisation.png"] = plots.generalisation_plot(shown)
        return [score for own in found if own for score in own.scores] + more, files
