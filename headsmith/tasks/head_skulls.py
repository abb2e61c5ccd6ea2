"""The parts of `train head` that read CTs: a person's shard, the skull, and its scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.formats.datasets import read_checked
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.ct import CT_STAGES, CtStage
from headsmith.schemas.head_training import HeadTraining
from headsmith.store.artifacts import Store
from headsmith.tasks.head_people import Stored
from headsmith.tasks.keys import (
    hashed_files,
)
from headsmith.tasks.steps import (
    Step,
)

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel
    from headsmith.models.skull_learning.neutral import Patient
    from headsmith.models.statistics.learning import Subjects
    from headsmith.models.statistics.projection import Space

SCANNED = "scanned.txt"
"""In the shard of someone whose face is learned from their scans."""


@dataclass(frozen=True)
class GatherCts(Step, kind="shard", version=1, tag={"head": "cts"}):
    files: Mapping[CtStage, Stored]
    is_scanned: bool

    def in_key(self) -> dict[str, Any]:
        return {"files": hashed_files(self.files)}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        files = {f"{stage}.safetensors": read_checked(*file) for stage, file in self.files.items()}
        return files | ({SCANNED: b"yes"} if self.is_scanned else {})


def read_patients(store: Store, shards: Sequence[Artifact]) -> "list[Patient]":
    from headsmith.models.ct.shapes import CtShape

    return [
        {
            stage: CtShape.from_bytes(store.read(shard, name))
            for stage in CT_STAGES
            if (name := f"{stage}.safetensors") in shard.blobs
        }
        for shard in shards
    ]


def learn_skull(
    store: Store,
    shards: Sequence[Artifact],
    start: "HeadModel",
    data: "tuple[Space, Subjects]",
    plan: HeadTraining,
) -> "tuple[HeadModel, str]":
    """The model with the skin's prior and a skull, and a section for its card."""
    from headsmith.models.skull_learning.card import skull_section
    from headsmith.models.skull_learning.learning import with_skulls

    patients, (space, scanned) = read_patients(store, shards), data
    twice = {at for at, shard in enumerate(shards) if SCANNED in shard.blobs}
    model = with_skulls(start, space, patients, scanned, plan, twice)
    assert model.skull is not None
    pairs = sum("before" in own and len(own) > 1 for own in patients)
    pairs *= pairs >= plan.skull.fewest_pairs
    moves = plan.skull.most_scans > 0 and any(len(own.differences) for own in scanned())
    return model, skull_section(model.skull, len(patients), pairs, moves)
