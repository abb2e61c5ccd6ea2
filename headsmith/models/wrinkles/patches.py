"""Squares of visible, bare and sharp skin, spread over the face, in which to measure pores."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, UInt8

from headsmith.formats.photos import Photo
from headsmith.models.flex.observation import observe
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks.crops import Pyramid
from headsmith.models.landmarks.derived import pyramid_of
from headsmith.models.wrinkles.regions import REGIONS
from headsmith.models.wrinkles.sharpness import eye_sharpness, pore_contrast
from headsmith.models.wrinkles.skin_points import SkinPoints
from headsmith.models.wrinkles.skin_view import SkinView
from headsmith.models.wrinkles.tangent import (
    CORNERS,
    cut_square,
)
from headsmith.schemas.detail import PatchSettings
from headsmith.schemas.head import HeadFit
from headsmith.schemas.head_skin import PatchSite, PatchSurvey, Region, Shortfall

SHARES: dict[Region, int] = {"forehead": 4, "nose": 1, "left_cheek": 3, "right_cheek": 3, "chin": 1}
"""The proportions in which regions get patches, as far as each has room."""
LARGE_SHARE = 0.7
"""Of the patches, at most so many are large, which leaves small ones for nose and chin."""

Square = UInt8[np.ndarray, "side side 3"]


@dataclass(frozen=True, eq=False)
class Patches:
    """Squares of skin, cut from the photos at one scale, and where each lies on the head."""

    survey: PatchSurvey
    pictures: list[Square]
    """In sRGB, in the order of the survey's sites."""


def sample_patches(
    model: HeadModel,
    fit: HeadFit,
    photos: Sequence[Photo],
    views: Sequence[SkinView],
    settings: PatchSettings | None = None,
) -> Patches:
    """`photos` are those of the fit, and `views` come from `skin_views`. No two patches overlap."""
    settings = settings or PatchSettings()
    skins = [SkinPoints.of(model.to("cpu"), fit, view) for view in views]
    sharp_photos = {}
    for skin in skins:
        pyramid = pyramid_of(photos[skin.view])
        if max(eye_sharpness(pyramid, *eye) for eye in skin.eyes) >= settings.min_eye_sharpness:
            sharp_photos[skin.view] = pyramid
    search = _Search(skins, sharp_photos, settings)
    search.fill(settings.side_mm, round(LARGE_SHARE * settings.count))
    small_side_mm = min(settings.small_side_mm, settings.side_mm)
    search.fill(small_side_mm, settings.count)
    if 0 < len(search.sites) < settings.count:
        # The large patches may have taken the room of more small ones.
        tighter = _Search(skins, sharp_photos, settings)
        tighter.fill(small_side_mm, settings.count)
        search = max(search, tighter, key=lambda tried: len(tried.sites))
    found = {site.region for site in search.sites}
    shortfalls = {name: search.shortfall(name) for name in REGIONS if name not in found}
    survey = PatchSurvey(
        mm_per_pixel=settings.mm_per_pixel, sites=search.sites, shortfalls=shortfalls
    )
    return Patches(survey, search.pictures)


@dataclass
class _Search:
    """Greedy: the region with the fewest patches for its share takes its most promising place."""

    skins: Sequence[SkinPoints]
    sharp_photos: dict[int, Pyramid]
    """By view."""
    settings: PatchSettings
    sites: list[PatchSite] = field(default_factory=list)
    pictures: list[Square] = field(default_factory=list)
    refused: list[tuple[PatchSite, Shortfall]] = field(default_factory=list)
    """Places that were cut to no avail."""

    def fill(self, side_mm: float, count: int) -> None:
        queues = {name: self._candidates(name, side_mm) for name in REGIONS}
        while queues and len(self.sites) < count:
            taken = Counter(site.region for site in self.sites)
            name = min(queues, key=lambda name: (taken[name] + 0.01) / SHARES[name])
            if not any(self._take(skin, centre, side_mm) for skin, centre in queues[name]):
                del queues[name]

    def shortfall(self, name: Region) -> Shortfall:
        if reasons := Counter(reason for site, reason in self.refused if site.region == name):
            return reasons.most_common(1)[0][0]
        finest = {skin: skin.px_per_mm[skin.centres_in(name)].max(initial=0) for skin in self.skins}
        fine = [skin for skin in self.skins if finest[skin] >= self.settings.min_px_per_mm]
        if not fine:
            return "small" if any(finest.values()) else "covered"
        if not any(skin.view in self.sharp_photos for skin in fine):
            return "soft"
        return "not_sought" if len(self.sites) == self.settings.count < len(REGIONS) else "covered"

    def _candidates(self, name: Region, side_mm: float) -> Iterator[tuple[SkinPoints, int]]:
        found = [
            (skin, int(centre))
            for skin in self.skins
            if skin.view in self.sharp_photos
            for centre in skin.centres_in(name, 0.45 * side_mm)
            if skin.px_per_mm[centre] >= self.settings.min_px_per_mm
        ]
        return iter(sorted(found, key=lambda place: -place[0].promise[place[1]]))

    def _take(self, skin: SkinPoints, centre: int, side_mm: float) -> bool:
        settings, point = self.settings, skin.neutral[centre]
        if any(_overlap(site, point, side_mm) for site in self.sites) or any(
            site.view == skin.view and _overlap(site, point, 0) for site, _ in self.refused
        ):
            return False
        footprint = skin.footprint(centre, side_mm, settings.max_bend_deg)
        if footprint is None:
            return False
        # A nudge that varies over the patch would change its scale, so it moves as a whole.
        to_photo = footprint.chart(skin.projected + skin.nudges[centre])
        right = footprint.chart(skin.neutral).slopes[0]
        site = PatchSite(
            region=REGIONS[skin.regions[centre]],
            view=skin.view,
            corners_px=to_photo.at(side_mm * CORNERS).round(1).tolist(),
            side_mm=side_mm,
            px_per_mm=round(float(skin.px_per_mm[centre]), 2),
            uv=skin.uv[centre].round(5).tolist(),
            point_mm=point.astype(float).round(2).tolist(),
            x_axis=(right / np.linalg.norm(right)).round(4).tolist(),
        )
        picture = cut_square(self.sharp_photos[skin.view], to_photo, side_mm, settings.mm_per_pixel)
        contrast, sharpness = pore_contrast(picture, settings.mm_per_pixel)
        if contrast < settings.min_contrast or sharpness < settings.min_sharpness:
            self.refused.append((site, "soft"))
            return False
        if observe(picture, settings.mm_per_pixel).confidence < settings.min_confidence:
            self.refused.append((site, "no_pores"))
            return False
        self.sites.append(site)
        self.pictures.append(picture)
        return True


def _overlap(site: PatchSite, point: Float[np.ndarray, " 3"], side_mm: float) -> bool:
    """Whether a square at `point` would cover part of the site. Both are level, so this is easy."""
    x, y, z = (float(own) - other for own, other in zip(point, site.point_mm, strict=True))
    across = x * site.x_axis[0] + y * site.x_axis[1] + z * site.x_axis[2]
    reach = (site.side_mm + side_mm) / 2
    return abs(across) < reach and x * x + y * y + z * z - across * across < reach * reach
