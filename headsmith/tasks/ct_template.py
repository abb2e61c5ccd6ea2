"""The step from a registered CT to a head model with a finer skull."""

import dataclasses
from dataclasses import dataclass

from headsmith.models.choice import HEAD_FILE
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.ct import CT_SHAPE_FILE, SkullRegistrationSettings
from headsmith.schemas.registry import CARD
from headsmith.store.artifacts import Store
from headsmith.tasks.cts import read_extraction, read_skull_summary
from headsmith.tasks.steps import (
    HeadStep,
    InputStep,
)


@dataclass(frozen=True)
class MakeTemplate(InputStep, HeadStep, kind="template", version=1):
    extraction: Artifact
    skull: Artifact
    settings: SkullRegistrationSettings

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.ct import finer
        from headsmith.models.ct.card import model_card
        from headsmith.models.ct.shapes import CtShape
        from headsmith.reports.skull import see_through

        ct, summary = read_extraction(store, self.extraction), read_skull_summary(store, self.skull)
        shape = CtShape.from_bytes(store.read(self.skull, CT_SHAPE_FILE))
        bones = finer.finer_bones(ct, shape, summary, self.settings)
        model = finer.with_bones(self.head_model(), bones, shape.skin)
        average = model.anatomy(model.identity_mean)
        return {
            HEAD_FILE: dataclasses.replace(model, name="ct").to_bytes(),
            CARD: model_card(self.head.name, bones, summary).encode(),
            "template.png": see_through(model, [average], ["The average head"]),
        }
