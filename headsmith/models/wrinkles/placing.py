"""Recovered patches put back on their head, with the prior wherever nothing was measured."""

from collections.abc import Sequence

from headsmith.models.flex.regions import prior_at
from headsmith.models.head.model import HeadModel
from headsmith.models.wrinkles.regions import region_middles
from headsmith.schemas.head_skin import (
    SHORTFALL_REASONS,
    FoldCoverage,
    HeadPatch,
    HeadSkin,
    PatchSite,
    PatchSurvey,
    RegionSkin,
)
from headsmith.schemas.recovery import PatchSkin


def describe_skin(
    model: HeadModel, folds: FoldCoverage, survey: PatchSurvey, recovered: Sequence[PatchSkin]
) -> HeadSkin:
    """`recovered` is in the order of the survey's sites."""
    patches = [_placed(model, *pair) for pair in zip(survey.sites, recovered, strict=True)]
    regions = {}
    for name, uv in region_middles(model).items():
        count = sum(patch.region == name and patch.source == "measured" for patch in patches)
        regions[name] = RegionSkin(
            source="measured" if count else "prior",
            measured_patches=count,
            reason=None if count else SHORTFALL_REASONS[survey.shortfalls.get(name, "no_pores")],
            prior=prior_at(model, uv),
        )
    return HeadSkin(detail="pores", folds=folds, regions=regions, patches=patches)


def _placed(model: HeadModel, site: PatchSite, skin: PatchSkin) -> HeadPatch:
    if skin.source == "prior":
        skin = skin.model_copy(update=prior_at(model, site.uv, site.x_axis).model_dump())
    return site.with_skin(skin)
