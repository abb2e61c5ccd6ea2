"""The steps of `train landmarks` and `train normals`, from examples to a scored model."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from headsmith.models.choice import ModelRef
from headsmith.models.labelling.card import model_card
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.labelling import LabelTraining, LandmarkTraining
from headsmith.schemas.registry import CARD
from headsmith.schemas.training import LoopSettings, Score
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    all_but,
    keyed_as,
)
from headsmith.tasks.label_examples import Rows
from headsmith.tasks.steps import (
    Step,
)
from headsmith.tasks.training import ScoringStep, TrainingStep, read_tensors

if TYPE_CHECKING:
    import torch

    from headsmith.models.labelling.lessons import LandmarkLesson, NormalLesson
    from headsmith.models.training.loop import MakeLesson

TRANSLATION_EXAMPLES = 2000
"""The most that a translation is fitted to."""


def kind_of(plan: LabelTraining) -> str:
    return "landmarks" if isinstance(plan, LandmarkTraining) else "normals"


@dataclass(frozen=True)
class TrainLabeller(TrainingStep, version=1):
    plan: LabelTraining
    training: Rows
    held_out: Rows = field(compare=False)
    """For the curves alone."""

    @property
    def label(self) -> str:
        return kind_of(self.plan)

    @property
    def loop(self) -> LoopSettings:
        return self.plan.loop

    def in_key(self) -> dict[str, Any]:
        return {
            "plan": all_but(self.plan, "count", "samples", "seed", "translation"),
            "training": keyed_as(self.label, self.training),
        }

    def lesson(self, store: Store) -> "MakeLesson":
        return functools.partial(_lesson, self.plan, store, self.training, self.held_out)


@dataclass(frozen=True)
class PackLabeller(Step, kind="model", version=1):
    """The weights with their card. Landmarks get their translation here."""

    plan: LabelTraining
    network: Artifact
    labels: Sequence[Rows]
    """What the translation is fitted to, one after the other: the synthetic, then any real."""
    data: Mapping[str, Any]

    def in_key(self) -> dict[str, Any]:
        return {"plan": all_but(self.plan, "count", "samples", "translation")}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import torch

        from headsmith.models.labelling.networks import LandmarkNetwork
        from headsmith.models.labelling.translation import learn_translation
        from headsmith.models.labelling.weights import new_network, weights_bytes

        network = new_network(self.plan.network).to(device).eval()
        network.load_state_dict(read_tensors(store, self.network))
        if isinstance(network, LandmarkNetwork):
            for rows in self.labels:
                stride = -(-len(rows.places) // TRANSLATION_EXAMPLES)
                some = replace(rows, places=rows.places[::stride])
                learn_translation(network, some.opened(store, torch.device(device)))
        weights = weights_bytes(network)
        card = model_card(self.plan, self.data, weights)
        return {f"{kind_of(self.plan)}.safetensors": weights, CARD: card.encode()}


@dataclass(frozen=True)
class ScoreLabeller(ScoringStep, version=1):
    model: ModelRef
    synthetic: Rows
    real: Rows | None = None
    """If there are labelled photos, their errors come first, and so decide."""

    def in_key(self) -> dict[str, Any]:
        return {"model": keyed_as(self.model.kind, self.model), "real": self.real or []}

    def measure(self, store: Store, device: str) -> tuple[Sequence[Score], Mapping[str, bytes]]:
        import torch

        from headsmith.models.labelling.networks import NormalNetwork
        from headsmith.models.labelling.scores import landmark_scores, normal_scores
        from headsmith.models.labelling.weights import load_network

        network = load_network(self.model, device)
        synthetic = self.synthetic.opened(store, torch.device(device))
        if isinstance(network, NormalNetwork):
            return normal_scores(network, synthetic), {}
        scores = landmark_scores(network, synthetic)
        if self.real:
            real = self.real.opened(store, torch.device(device))
            scores = [*landmark_scores(network, real, ", on real photos"), *scores]
        return scores, {}


def _lesson(
    plan: LabelTraining, store: Store, training: Rows, held_out: Rows, device: "torch.device"
) -> "LandmarkLesson | NormalLesson":
    from headsmith.models.labelling.lessons import LandmarkLesson, NormalLesson

    examples = training.opened(store, device)
    watched = replace(examples, places=held_out.places)
    if isinstance(plan, LandmarkTraining):
        return LandmarkLesson(plan, examples, watched)
    return NormalLesson(plan, examples, watched)
