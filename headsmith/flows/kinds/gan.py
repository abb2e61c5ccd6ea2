"""`train gan`: the masked GAN on textures and on geometry images."""

from collections.abc import Sequence
from dataclasses import dataclass

from headsmith.errors import HeadsmithError, InputError
from headsmith.flows.kinds.base import Candidate, Run, Trainer
from headsmith.formats.attributes import Attributes, attributes_file, read_attributes
from headsmith.models.choice import ModelRef
from headsmith.models.gan.attributes import in_ranges
from headsmith.models.gan.presets import PRESETS
from headsmith.models.training.people import split_people
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.gan import COPIES, WEIGHTS, GanTraining
from headsmith.tasks.face_sources import Source
from headsmith.tasks.gan_faces import REJECTED, SOURCES, GatherFace, read_source
from headsmith.tasks.gan_training import (
    GatherStatistics,
    Network,
    PackGan,
    ScoreGan,
    Training,
    TrainLevels,
)
from headsmith.tasks.training import read_scores

LEAST_PEOPLE = 4
"""Three to train on, which is the fewest with a direction to learn and a person to check it."""
MOST_COPIES = 0.02
"""The share of samples that may lie within a copy's distance of a training face."""

Owned = Sequence[tuple[str, Artifact]]
"""Faces' shards, each with its person."""


@dataclass(frozen=True)
class Evidence:
    training: Training
    statistics: Artifact
    faces: Owned
    attributes: Attributes


class GanTrainer(Trainer[GanTraining]):
    presets = PRESETS
    needs_source = SOURCES

    def candidate(self, plan: GanTraining, run: Run) -> Candidate:
        assert run.source is not None
        source = read_source(run.source)
        run.warnings.extend(source.warnings)
        _split([face.person for face in source.faces], source, run)  # before any work is done
        attributes = _attributes(run, [face.person for face in source.faces])
        faces = _gathered(plan, run, source)
        people, held_out = _split([person for person, _ in faces], source, run)
        owners, shards = zip(*(face for face in faces if face[0] in people), strict=True)
        data = Training(plan, run.head.bare, shards, owners)

        statistics = run.one("Averaging the faces", GatherStatistics(data))
        names: list[Network] = ["texture", "geometry"]
        names += ["fine"] if plan.fine.shape.size > plan.texture.shape.size else []
        networks = {}
        for name in names:
            step = TrainLevels(name, data, statistics, devices=run.devices, progress=run.progress)
            networks[str(name)] = run.one(f"Loading the {name} network's data", step)
        known = {person: attributes[person] for person in people if person in attributes}
        model = run.one("Matching shapes to textures", PackGan(data, statistics, networks, known))
        summary = {**source.summary, "training_textures": len(shards)}
        evidence = Evidence(data, statistics, faces, attributes)
        return Candidate(model, people, held_out, summary, run.head.geometry, evidence=evidence)

    def score(
        self,
        plan: GanTraining,
        run: Run,
        candidate: Candidate,
        model: ModelRef,
        people: Sequence[str],
    ) -> Artifact:
        known: Evidence = candidate.evidence
        owners, shards = zip(*(face for face in known.faces if face[0] in people), strict=True)
        truths = [known.attributes.get(person, {}) for person in owners]
        is_own = model.places[WEIGHTS][1] == candidate.artifact.blobs[WEIGHTS]
        with_plots = is_own and len(people) == len(candidate.held_out)
        step = ScoreGan(model, known.training, known.statistics, shards, truths, with_plots)
        return run.one("Scoring on held-out people", step)

    def veto(
        self, plan: GanTraining, run: Run, candidate: Candidate, scoring: Artifact
    ) -> str | None:
        for score in read_scores(run.store, scoring):
            noun, _, measure = score.name.partition(": ")
            if measure == COPIES and score.value > MOST_COPIES:
                return (
                    f"it copies its training people: {score.value:.0%} of its {noun} are too near "
                    "one of theirs. Train on more people, or for fewer steps"
                )
        return None


def _gathered(plan: GanTraining, run: Run, source: Source) -> Owned:
    size = max(plan.fine.shape.size, plan.evaluation.size)
    steps = [GatherFace(face, size, head=run.head) for face in source.faces]
    faces = []
    for step, shard in zip(steps, run.make("Reading textures", steps), strict=True):
        if REJECTED in shard.blobs:
            reason = run.store.read(shard, REJECTED).decode()
            run.warnings.append(f"{step.face.name} was left out: {reason}.")
        else:
            faces.append((step.face.person, shard))
    return faces


def _split(people: Sequence[str], source: Source, run: Run) -> tuple[list[str], list[str]]:
    with run.giving_reasons():
        split = split_people(people, source.reserved, LEAST_PEOPLE)
        if len(split.training) < LEAST_PEOPLE - 1:
            raise HeadsmithError(
                f"The GAN needs at least {LEAST_PEOPLE - 1} people to train on, and the dataset's "
                f"splits leave {len(split.training)}. Name more in dataset.splits.train."
            )
    return split


def _attributes(run: Run, people: Sequence[str]) -> Attributes:
    assert run.source is not None
    file = attributes_file(run.source)
    if (data := file.read()) is None:
        return {}
    try:
        attributes = in_ranges(read_attributes(data, people, run.warnings.append))
    except InputError as error:
        raise InputError(f"{file} cannot be used: {error}.") from error
    if missing := sorted(set(people) - attributes.keys()):
        run.warnings.append(
            f"{file} has no row for {len(missing)} of the people, such as {missing[0]}."
        )
    return attributes


TRAINER = GanTrainer()
