"""`train flex`: the wrinkle network and the pore detector, on simulated skin."""

from collections.abc import Sequence

from headsmith.errors import UsageError
from headsmith.flows.kinds.base import Candidate, Run, Trainer
from headsmith.models.choice import ModelRef
from headsmith.models.flex.presets import PRESETS
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.training import FlexTraining, Score
from headsmith.tasks.flex_training import PackModel, ScoreFlex, TrainNetwork, shard_steps


class FlexTrainer(Trainer[FlexTraining]):
    presets = PRESETS

    def candidate(self, plan: FlexTraining, run: Run) -> Candidate:
        if run.source:
            raise UsageError("`train flex` simulates its data, and takes no SRC.")
        networks, held_out = {}, {}
        for name, part in (("wrinkles", plan.wrinkles), ("detector", plan.detector)):
            training = shard_steps(part.data, plan.seed, f"{name} training")
            testing = shard_steps(part.held_out, plan.seed, f"{name} held out")
            shards = run.make(f"Simulating data for the {name} network", [*training, *testing])
            shards, held_out[name] = shards[: len(training)], shards[len(training) :]
            step = TrainNetwork(name, part, shards, devices=run.devices, progress=run.progress)
            networks[name] = run.one(f"Loading the {name} network's data", step)
        model = run.one("Scoring on held-out data", PackModel(plan, networks, held_out))
        data = {
            "simulator_runs": plan.wrinkles.data.graphs * plan.wrinkles.data.runs_per_graph,
            "simulated_photos": plan.detector.data.shards * plan.detector.data.patches_per_shard,
        }
        return Candidate(model, data=data, evidence=held_out)

    def score(
        self,
        plan: FlexTraining,
        run: Run,
        candidate: Candidate,
        model: ModelRef,
        people: Sequence[str],
    ) -> Artifact:
        if all(blob in candidate.artifact.blobs.values() for _, blob in model.places.values()):
            return candidate.artifact  # it holds its own scores
        return run.one("Scoring on held-out data", ScoreFlex(plan, model, candidate.evidence))

    def deciding(self, scores: Sequence[Score]) -> Sequence[Score]:
        """Both networks count: a better one does not make up for a worse."""
        return [scores[0], *(score for score in scores if "median" in score.name)]


TRAINER = FlexTrainer()
