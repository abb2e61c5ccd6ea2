"""What the photos told of a head's skin: the content of its `skin.json`, and of the steps to it."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.head import Pixel, Vector
from headsmith.schemas.recovery import PatchSkin
from headsmith.schemas.skin import PlacedSkin, SkinParameters

Region = Literal["forehead", "nose", "left_cheek", "right_cheek", "chin"]
"""The parts of the face in which patches are sought. Left is the subject's."""
Shortfall = Literal["covered", "small", "soft", "no_pores", "not_sought"]
"""Why a region has no measured patch."""

SHORTFALL_REASONS: dict[Shortfall, str] = {
    "covered": "too little bare, flat skin is in sight",
    "small": "the photo has too few pixels to show pores",
    "soft": "the photo is too soft to show pores",
    "no_pores": "the patches show no clear pores",
    "not_sought": "the settings allow too few patches",
}


class FoldCoverage(Record):
    """Shares of the face from the front, without brows, lids and lips. The rest has no folds."""

    measured: float = Field(ge=0, le=1)
    """Read from a photo's shading."""
    mirrored: float = Field(ge=0, le=1)
    """Hidden, and copied from the other side."""
    source: Literal["shading", "deca"] = "shading"
    """`deca`: its decoder drew the folds, from a code of that skin."""


class PatchSite(Record):
    """Where a patch was cut."""

    region: Region
    view: int
    """An index into the `views` of `head.json`."""
    corners_px: tuple[Pixel, Pixel, Pixel, Pixel]
    """In that photo, clockwise from the patch's top left."""
    side_mm: float
    px_per_mm: float
    """The photo's own resolution on this skin."""
    uv: tuple[float, float]
    """The centre, in the skin's maps."""
    point_mm: Vector
    """The centre, on the neutral head."""
    x_axis: Vector
    """The patch's rightward direction on the neutral head, from which `direction_deg` turns."""

    def with_skin(self, skin: PatchSkin) -> "HeadPatch":
        return HeadPatch(**self.model_dump(), **skin.model_dump())


class PatchSurvey(Record):
    """The search for patches: `patches.json` in a `patches` artifact."""

    mm_per_pixel: float
    sites: list[PatchSite]
    shortfalls: dict[Region, Shortfall]
    """For each region without a site."""


class RecoveredBatch(Record):
    """The content of a `recovery` artifact."""

    patches: list[PatchSkin]


class HeadPatch(PatchSkin, PatchSite):
    """A patch's place and its parameters, which are the region's prior unless it is measured."""

    @property
    def placed(self) -> PlacedSkin:
        return PlacedSkin(**{name: getattr(self, name) for name in PlacedSkin.model_fields})


class RegionSkin(Record):
    """Where one region's pores come from."""

    source: Literal["measured", "prior"]
    measured_patches: int
    reason: str | None
    """Why the prior is used."""
    prior: SkinParameters
    """What holds in the middle of the region if no measured patch is near."""


class HeadSkin(Record):
    """The content of a head's `skin.json`."""

    format_version: Literal[1] = 1
    detail: Literal["wrinkles", "pores"]
    folds: FoldCoverage
    regions: dict[Region, RegionSkin] = {}
    patches: list[HeadPatch] = []

    @property
    def measured_patches(self) -> list[HeadPatch]:
        return [patch for patch in self.patches if patch.source == "measured"]
