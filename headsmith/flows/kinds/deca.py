"""`train deca`: the coarse encoder, and then the detail networks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from headsmith.flows.kinds.base import Candidate, Run, Trainer
from headsmith.flows.kinds.deca_detail import detail_networks, detail_shards
from headsmith.flows.kinds.people_photos import cleaned_views
from headsmith.models.choice import ModelRef
from headsmith.models.deca.card import Counts
from headsmith.models.deca.presets import PRESETS
from headsmith.models.training.people import People, split_people
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.deca import LANDMARK_SCORE, DecaTraining
from headsmith.tasks.deca_data import MakeFitShard, MakePhotoShard, render_steps
from headsmith.tasks.deca_training import PackDeca, PackEncoder, ScoreDeca, Shards, TrainEncoder
from headsmith.tasks.photos import View
from headsmith.tasks.training import read_scores


@dataclass(frozen=True)
class Prepared:
    """A source's views and shards, by person."""

    views: Mapping[str, Sequence[View]]
    people: People
    photos: Mapping[str, Artifact]
    fits: Mapping[str, Artifact]
    renders: Sequence[Artifact]
    held_out_renders: Sequence[Artifact]

    @property
    def training(self) -> Shards:
        return self._shards(self.people.training, self.renders)

    def judging(self, people: Sequence[str]) -> Shards:
        return self._shards(people, self.held_out_renders)

    def _shards(self, people: Sequence[str], renders: Sequence[Artifact]) -> Shards:
        fits = [self.fits[person] for person in people if person in self.fits]
        return Shards([self.photos[person] for person in people], fits, renders)


def prepared(plan: DecaTraining, run: Run) -> Prepared:
    views = cleaned_views(run, plan.most_photos)
    with run.giving_reasons():
        people = split_people(views)
    cropping = {person: MakePhotoShard(own, head=run.head) for person, own in views.items()}
    photos = run.each("Cropping photos and masking skin", cropping)

    taught = plan.pretraining.weights.fits or plan.coarse.weights.fits
    fitted = list(views) if taught or plan.detail.codes == "optimiser" else people.held_out
    fitting = {own: MakeFitShard(views[own], run.settings.fit, head=run.head) for own in fitted}
    fits = run.each("Fitting heads with the optimiser", fitting)

    renders = []
    for name, own, wearers in zip(
        People._fields, (plan.renders, plan.held_out_renders), people, strict=True
    ):
        worn = [photos[person] for person in wearers]
        drawing = render_steps(
            own, worn, plan.shape.size_px, f"{name} {plan.seed}", run.head, plan.shape.traits
        )
        renders.append(run.make("Drawing random heads", drawing))
    return Prepared(views, people, photos, fits, *renders)


def coarse_encoder(plan: DecaTraining, run: Run, data: Prepared) -> Artifact:
    stages: dict[str, Artifact] = {}
    shared = (plan, run.head, data.training, data.judging(data.people.held_out))
    for name in ("pretraining", "coarse"):
        start = stages.get("pretraining")
        step = TrainEncoder(name, *shared, start, devices=run.devices, progress=run.progress)
        stages[name] = run.one("Loading the encoder's data", step)
    return run.one("Packing the encoder", PackEncoder(plan, run.head, stages))


class DecaTrainer(Trainer[DecaTraining]):
    presets = PRESETS
    needs_source = "a folder of PERSON/photo"

    def candidate(self, plan: DecaTraining, run: Run) -> Candidate:
        data = prepared(plan, run)
        training, held_out = data.people
        encoder = coarse_encoder(plan, run, data)
        unwrapped = detail_shards(plan.detail, run, data.views, data.fits, encoder)
        parts = [encoder, detail_networks(plan.detail, run, unwrapped, data.people)]
        counts = Counts(len(training), sum(len(data.views[person]) for person in training))
        model = run.one("Writing the model card", PackDeca(plan, run.head, counts, parts))
        heads = plan.renders.shards * plan.renders.heads_per_shard
        summary = {"training_photos": counts.photos, "rendered_heads": heads}
        return Candidate(
            model, training, held_out, summary, run.head.name, evidence=(data, unwrapped)
        )

    def score(
        self,
        plan: DecaTraining,
        run: Run,
        candidate: Candidate,
        model: ModelRef,
        people: Sequence[str],
    ) -> Artifact:
        data, unwrapped = candidate.evidence
        detail = [unwrapped[own] for own in people]
        step = ScoreDeca(model, run.head, data.judging(people), detail, plan.shape.traits)
        return run.one("Scoring on held-out people", step)

    def veto(
        self, plan: DecaTraining, run: Run, candidate: Candidate, scoring: Artifact
    ) -> str | None:
        """The deciding error leaves out the camera."""
        [miss] = (own for own in read_scores(run.store, scoring) if own.name == LANDMARK_SCORE)
        if miss.value > miss.baseline:
            return "its heads lie further from the landmarks than the mean head does"
        return None


TRAINER = DecaTrainer()
