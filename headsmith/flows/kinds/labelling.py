"""The DAG that `train landmarks` and `train normals` share."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from headsmith.errors import HeadsmithError
from headsmith.flows.kinds.base import Candidate, Run, Trainer
from headsmith.flows.kinds.labelled_photos import LabelledPhotos, labelled_photos, usable
from headsmith.formats.shards import INDEX_FILE, list_shards
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.labelling import LabelTraining, LandmarkTraining
from headsmith.schemas.training import Preset
from headsmith.store.artifacts import blob_of
from headsmith.store.locations import Location
from headsmith.tasks.casting import Casting
from headsmith.tasks.label_examples import PEOPLE, CutShard, Rows
from headsmith.tasks.label_training import PackLabeller, ScoreLabeller, TrainLabeller, kind_of
from headsmith.tasks.synth import SHARD_FILE, shard_steps

HELD_OUT_EVERY = 10
"""Synthetic people are numbered at random already. By number, a person is held out of every run."""
MOST_HELD_OUT = 2000
"""Images that are scored."""


@dataclass(frozen=True)
class _Evidence:
    synthetic: Rows
    real: LabelledPhotos | None


class LabelTrainer(Trainer[Any]):
    def __init__(self, presets: Mapping[Preset, LabelTraining]) -> None:
        self.presets = presets

    def candidate(self, plan: LabelTraining, run: Run) -> Candidate:
        real = None
        if isinstance(plan, LandmarkTraining) and plan.translation.folder:
            real = labelled_photos(plan.translation, plan.network.size, run)
        steps, origin = _given(plan, run.source) if run.source else _synthesised(plan, run)
        training, held_out = _split(run, usable(run, run.each("Cutting out the faces", steps)))
        step = TrainLabeller(plan, training, held_out, devices=run.devices, progress=run.progress)
        network = run.one("Loading the examples", step)

        data = {"images": len(training.places), "held_out_images": len(held_out.places)}
        labels, people = [training], real.people if real else ((), ())
        if real:
            labels.append(real.rows(real.people.training))
            data["labelled_photos"] = len(labels[-1].places)
        described = data | {"synth": origin}
        model = run.one("Writing the model", PackLabeller(plan, network, labels, described))
        return Candidate(model, people[0], people[1], described, evidence=_Evidence(held_out, real))

    def score(
        self,
        plan: LabelTraining,
        run: Run,
        candidate: Candidate,
        model: ModelRef,
        people: Sequence[str],
    ) -> Artifact:
        evidence: _Evidence = candidate.evidence
        real = evidence.real.rows(people) if evidence.real else None
        return run.one("Scoring on held-out people", ScoreLabeller(model, evidence.synthetic, real))


def _given(plan: LabelTraining, source: Location) -> tuple[dict[str, CutShard], dict[str, Any]]:
    """Steps by their shard's name, and what the images were made with."""
    steps = {
        str(shard): CutShard(
            kind_of(plan), plan.network.size, shard, blob_of(shard.read() or b"").sha256
        )
        for shard in list_shards(source.fs.unstrip_protocol(source.path))
    }
    index = json.loads((source / INDEX_FILE).read() or b"")
    return steps, {key: index.get(key) for key in ("seed", "models", "settings")}


def _synthesised(plan: LabelTraining, run: Run) -> tuple[dict[str, CutShard], dict[str, Any]]:
    casting = Casting.of(run.store, run.settings, plan.seed, plan.samples, run.head)
    run.warnings.extend(casting.warnings)
    shards = run.make("Synthesising faces", shard_steps(casting, plan.count))
    steps = {
        f"Shard {number}": CutShard(
            kind_of(plan),
            plan.network.size,
            run.store.place(shard, SHARD_FILE),
            shard.blobs[SHARD_FILE].sha256,
            [shard],
        )
        for number, shard in enumerate(shards)
    }
    settings = plan.samples.model_dump(mode="json")
    return steps, {"seed": plan.seed, "models": casting.models, "settings": settings}


def _split(run: Run, cut: Mapping[str, Artifact]) -> tuple[Rows, Rows]:
    shards = list(cut.values())
    people = [person for shard in shards for person in json.loads(run.store.read(shard, PEOPLE))]
    held_out = [place for place, person in enumerate(people) if person % HELD_OUT_EVERY == 0]
    training = Rows(shards, sorted(set(range(len(people))) - set(held_out)))
    if not (held_out and training.places):
        raise HeadsmithError(
            f"Training needs at least 2 synthetic people, as every {HELD_OUT_EVERY}th is held out "
            f"from the first on, and there are {len(set(people))}. Synthesise more."
        )
    return training, replace(training, places=held_out[:MOST_HELD_OUT])
