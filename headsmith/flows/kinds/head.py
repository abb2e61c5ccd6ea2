"""`train head`: the shape prior, the expression PCA, the albedo basis and, from CTs, the skull."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from headsmith.errors import HeadsmithError
from headsmith.flows.kinds.base import Candidate, Run, Trainer
from headsmith.flows.kinds.head_sources import is_usable, person_steps
from headsmith.models.choice import ModelRef
from headsmith.models.training.people import split_people
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.head_training import DECIDING_SCORES, HEAD_PRESETS, HeadTraining
from headsmith.schemas.training import Score
from headsmith.tasks.head_training import Crowd, LearnHead, ScoreHead
from headsmith.tasks.steps import Step


@dataclass(frozen=True)
class Shards:
    """By person."""

    shapes: Mapping[str, Artifact]
    albedos: Mapping[str, Artifact]
    cts: Mapping[str, Artifact]

    def of(self, people: Sequence[str]) -> Crowd:
        parts = (self.shapes, self.albedos, self.cts)
        return Crowd(*([part[name] for name in people if name in part] for part in parts))


class HeadTrainer(Trainer[HeadTraining]):
    presets = HEAD_PRESETS
    needs_source = "a dataset, heads from `photos`, or a folder of PERSON/scan or PERSON/photo"

    def candidate(self, plan: HeadTraining, run: Run) -> Candidate:
        steps = person_steps(plan, run)
        if plan.learn == "shape" and not (steps.shapes or steps.cts):
            raise HeadsmithError(
                f"Shapes are learned from scans, and {run.source} has no usable one."
            )
        if plan.learn == "albedo" and not steps.albedos:
            raise HeadsmithError(
                f"{run.source} has no albedo. Scans get theirs from `headsmith dataset`."
            )
        shards = Shards(
            _made(run, "Removing expressions", steps.shapes if plan.learn != "albedo" else {}),
            _made(run, "Reading albedos", steps.albedos if plan.learn != "shape" else {}),
            _made(run, "Reading CTs", steps.cts) if steps.cts and plan.learn != "albedo" else {},
        )
        with run.giving_reasons():
            everyone = [*shards.shapes, *shards.albedos, *shards.cts]
            people, held_out = split_people(
                everyone, [*steps.reserved, *_judges(shards, steps.reserved)]
            )
        crowd = shards.of(people)
        model = run.one("Learning the model", LearnHead(plan, crowd, head=run.head))
        data = {**steps.summary, "shapes": len(crowd.shapes), "albedos": len(crowd.albedos)}
        data |= {"people_with_cts": len(crowd.cts)} if shards.cts else {}
        if shards.cts and len(crowd.cts) in (0, len(shards.cts)):
            missed = (
                "scored: nobody with a CT is" if crowd.cts else "learned: everyone with a CT is"
            )
            run.warnings.append(f"No skull was {missed} held out.")
        return Candidate(model, people, held_out, data, geometry=run.head.geometry, evidence=shards)

    def score(
        self,
        plan: HeadTraining,
        run: Run,
        candidate: Candidate,
        model: ModelRef,
        people: Sequence[str],
    ) -> Artifact:
        step = ScoreHead(model, candidate.evidence.of(people), plan.seed, head=run.head)
        return run.one("Scoring on held-out people", step)

    def deciding(self, scores: Sequence[Score]) -> Sequence[Score]:
        return [score for score in scores if score.name in DECIDING_SCORES]


def _judges(shards: Shards, reserved: Sequence[str]) -> list[str]:
    """Among many people with scans, chance could hold out none of the few with CTs."""
    if len(shards.cts) < 2 or set(reserved) & set(shards.cts):
        return []
    return split_people(shards.cts).held_out


def _made(run: Run, activity: str, steps: Mapping[str, Step]) -> dict[str, Artifact]:
    made = run.each(activity, steps).items()
    return {person: shard for person, shard in made if is_usable(run, person, shard)}


TRAINER = HeadTrainer()
