"""A head model whose skull template comes from one CT."""

import dataclasses

import numpy as np

from headsmith.errors import InputError
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.subdivision import Subdivision
from headsmith.models.ct.extraction import Extraction
from headsmith.models.ct.registration import PARTS, refine_skull
from headsmith.models.ct.shapes import CtShape
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.binding import bind_skull
from headsmith.models.skull.template import BoneMesh
from headsmith.schemas.ct import SkullRegistrationSettings, SkullSummary

MOST_VERTICES = 15_000
"""A template with more is not subdivided."""


def finer_bones(
    ct: Extraction, shape: CtShape, summary: SkullSummary, settings: SkullRegistrationSettings
) -> BoneMesh:
    """The registered skull with every triangle split in four, and laid on the bone again."""
    if lacking := [p for p in PARTS if p not in ct.parts or not _is_whole(summary, p)]:
        raise InputError(
            f"a template needs a whole skull, and too little of its {lacking[0]} shows"
        )
    bones = shape.bones
    if len(bones.vertices) <= MOST_VERTICES:
        finer = Subdivision.of(bones.triangles)
        regions = {name: finer.of_vertices(values) for name, values in bones.regions.items()}
        bones = BoneMesh(
            finer.of_vertices(bones.vertices), finer.triangles, regions, bones.landmarks
        )
    back = Similarity.of_matrix(np.array(summary.to_volume)).inverse
    return refine_skull(bones, {part: ct.parts[part].moved(back) for part in PARTS}, settings)


def with_bones(model: HeadModel, bones: BoneMesh, skin: np.ndarray) -> HeadModel:
    """The bones are carried from under that skin to under the model's template."""
    return dataclasses.replace(model, skull=bind_skull(model, bones, skin, "ct"))


def _is_whole(summary: SkullSummary, part: str) -> bool:
    return summary.bones[part].matched_share > 0.7
