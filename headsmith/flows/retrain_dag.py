"""The DAG of `retrain`: train a candidate, score it and its rival, register it, promote it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from headsmith.errors import ModelError
from headsmith.flows.kinds.base import Candidate, Run, Trainer, trainer_for
from headsmith.models.choice import ModelRef, find_model, model_ref
from headsmith.models.training.people import person_hash
from headsmith.models.training.verdicts import judged, scores_section
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.base import Record
from headsmith.schemas.registry import CARD, SCORES, ModelKind, ModelVersion, Provenance, Verdict
from headsmith.store.registry import OvertakenError, Registry, is_weights, model_name
from headsmith.tasks.training import UNSCORED, read_scores


def retrained(kind: ModelKind, plan: Record, run: Run, promote: bool) -> ModelVersion:
    trainer, registry = trainer_for(kind), Registry(run.store)
    contest = _Contest(kind, trainer, plan, run, trainer.candidate(plan, run))
    scoring = contest.score(contest.model, contest.candidate.held_out)
    if UNSCORED in scoring.blobs:
        raise ModelError(run.store.read(scoring, UNSCORED).decode())
    version = contest.candidate.artifact.key[:12]
    while True:
        current = registry.current(kind)
        if any(version in entry.stack for entry in registry.history(kind)):
            # It has had its turn. If it was rolled back, a nightly run must not bring it back.
            earlier = registry.get(kind, version)
            record = contest.register(scoring, earlier.verdict if earlier else None)
            if current != version:
                run.warnings.append(f"Version {version} was in use before, and is left as it is.")
            return record
        verdict = contest.verdict(scoring, find_model(run.store, kind, current))
        record = contest.register(scoring, verdict)
        try:
            if promote and verdict.better:
                registry.promote(kind, version, over=current)
        except OvertakenError:
            continue
        return record


@dataclass(frozen=True)
class _Contest:
    kind: ModelKind
    trainer: Trainer[Any]
    plan: Record
    run: Run
    candidate: Candidate

    @property
    def model(self) -> ModelRef:
        artifact, candidate = self.candidate.artifact, self.candidate
        places = {
            name: (self.run.store.place(artifact, name), blob)
            for name, blob in artifact.blobs.items()
            if is_weights(self.kind, name)
        }
        people = sorted(set(map(person_hash, candidate.people)))
        provenance = Provenance(people=people, head=candidate.head, geometry=candidate.geometry)
        return ModelRef(self.kind, model_name(self.kind, artifact.blobs), None, places, provenance)

    def score(self, model: ModelRef, people: Sequence[str]) -> Artifact:
        return self.trainer.score(self.plan, self.run, self.candidate, model, people)

    def verdict(self, scoring: Artifact, rival: ModelRef | None) -> Verdict:
        store, deciding = self.run.store, self.trainer.deciding
        if veto := self.trainer.veto(self.plan, self.run, self.candidate, scoring):
            return Verdict(better=False, reason=veto)
        if self._is_for_another_head():
            return Verdict(better=False, reason="it is for another head model than the one in use")
        if rival is None:
            return judged(deciding(read_scores(store, scoring)))

        held_out, seen = self.candidate.held_out, set(rival.provenance.people)
        strangers = [name for name in held_out if person_hash(name) not in seen]
        # With no stranger left, the rival has the advantage, and a win still counts.
        judges = strangers or held_out
        ours, theirs = (read_scores(store, self.score(own, judges)) for own in (self.model, rival))
        if not theirs:
            verdict = judged(deciding(ours))
            note = "; the version in use is for another head model"
            return verdict.model_copy(update={"reason": verdict.reason + note})
        verdict, note = judged(deciding(ours), deciding(theirs), rival.version), ""
        if len(strangers) < len(held_out):
            note = f"; the version in use was trained on {len(held_out) - len(strangers)} of the "
            note += f"{len(held_out)} held-out people, "
            note += "who were left out" if strangers else "which favours it"
        return verdict.model_copy(update={"reason": verdict.reason + note, "rival_scores": theirs})

    def register(self, scoring: Artifact, verdict: Verdict | None) -> ModelVersion:
        store, candidate, plan = self.run.store, self.candidate, self.plan
        files = {
            name: store.read(artifact, name)
            for artifact in (scoring, candidate.artifact)
            for name in artifact.blobs
        }
        scores = read_scores(store, scoring)
        if SCORES not in candidate.artifact.blobs:
            files[CARD] = files.get(CARD, b"") + scores_section(scores, candidate.held_out).encode()
        data = {"source": str(self.run.source) if self.run.source else None, **candidate.data}
        data |= {"training_people": len(candidate.people), "held_out_people": [*candidate.held_out]}
        data["warnings"] = list(dict.fromkeys(self.run.warnings))
        return Registry(store).add(
            self.kind,
            files,
            self.model.provenance,
            candidate.artifact.key,
            data=data,
            preset=next((name for name, own in self.trainer.presets.items() if own == plan), None),
            settings=plan.model_dump(mode="json"),
            seed=getattr(plan, "seed", None),
            metrics=scores,
            verdict=verdict,
        )

    def _is_for_another_head(self) -> bool:
        """Promoting such a model would break, or change the topology of, what is in production."""
        tied_to = self.candidate.geometry or self.candidate.head
        if tied_to is None:
            return False
        head = model_ref(self.run.store, "head")
        return tied_to not in (head.name, head.geometry)
