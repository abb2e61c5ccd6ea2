"""A kind of model that is one number, so that the retrain flow's rules show in milliseconds."""

import json
import sys
from dataclasses import dataclass
from types import SimpleNamespace

from headsmith.flows.kinds.base import Candidate, Run, Trainer
from headsmith.flows.retrain_dag import retrained
from headsmith.models.choice import SHIPPED_FOLDERS, ModelRef, model_ref
from headsmith.models.training.people import split_people
from headsmith.schemas.base import Record
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import Score
from headsmith.tasks.steps import Step
from headsmith.tasks.training import OtherHeadError, ScoringStep

KIND = "normals"

BASELINE = 10.0


class Plan(Record):
    error: str = "5"
    people: list[str] = list("abcde")
    reserved: list[str] = []
    veto: str | None = None
    head: str | None = None
    seed: int = 7


@dataclass(frozen=True)
class Learn(Step, kind="model", version=1):
    plan: Plan

    def make(self, store, device):
        seen = split_people(self.plan.people, self.plan.reserved).training
        weights = {"error": self.plan.error, "seen": seen, "head": self.plan.head}
        return {f"{KIND}.safetensors": json.dumps(weights).encode(), "model-card.md": b"# Toy\n"}


@dataclass(frozen=True)
class Measure(ScoringStep, version=1):
    """A model makes no error on those whom it has seen."""

    model: ModelRef
    people: list[str]
    head: str | None

    def measure(self, store, device):
        weights = json.loads(self.model.read())
        if weights["head"] != self.head:
            raise OtherHeadError("it is for another head")
        new = sum(name not in weights["seen"] for name in self.people) / len(self.people)
        value = float(weights["error"]) * new
        score = Score(name="Error", value=value, baseline=BASELINE, baseline_name="a guess")
        return [score], {"plot.png": b"plot"}


class ToyTrainer(Trainer):
    presets = {"tiny": Plan()}

    def candidate(self, plan, run):
        people = split_people(plan.people, plan.reserved)
        return Candidate(run.one("Learning", Learn(plan)), *people, head=plan.head)

    def score(self, plan, run, candidate, model, people):
        return run.one("Scoring", Measure(model, list(people), plan.head))

    def veto(self, plan, run, candidate, scoring):
        return plan.veto


def plug_in(monkeypatch):
    monkeypatch.setitem(SHIPPED_FOLDERS, KIND, "nothing is shipped")
    module = SimpleNamespace(TRAINER=ToyTrainer())
    monkeypatch.setitem(sys.modules, f"headsmith.flows.kinds.{KIND}", module)


def retrain(store, promote=True, before_step=lambda step: None, **plan):
    def make(activity, steps):
        for step in steps:
            before_step(step)
        return [store.get(step.recipe.key) or step.run(store, "cpu") for step in steps]

    run = Run(None, Settings(), store, model_ref(store, "head"), make, 1, Progress())
    return retrained(KIND, Plan(**plan), run, promote)
