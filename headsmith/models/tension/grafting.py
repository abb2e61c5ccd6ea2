"""Another person's wrinkles, for one with only a neutral face (Raman et al. 2022, section 4.3)."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from PIL import Image

from headsmith.models.tension.maps import Albedo, WrinkleMaps, Wrinkles

COMPARED_PX = 64
"""Albedos are compared at this size, so callers may keep thumbnails of no less."""
BARE_LEVEL = 128
"""The grey as which a scan without colour is compared."""


def nearest_donor(albedo: Albedo | None, donors: Mapping[str, Albedo | None]) -> str:
    """Whose neutral albedo has the least mean squared difference from this one."""
    if not donors:
        raise ValueError("there is no person with wrinkle maps to graft from")
    own = _levels(albedo, COMPARED_PX)

    def distance(name: str) -> tuple[bool, float]:
        other_kind = (donors[name] is None) != (albedo is None)
        return other_kind, float(((_levels(donors[name], COMPARED_PX) - own) ** 2).mean())

    return min(sorted(donors), key=distance)


def graft(
    albedo: Albedo | None,
    donor_albedo: Albedo | None,
    donor_maps: WrinkleMaps,
    donor: str | None = None,
) -> WrinkleMaps:
    """The donor's wrinkle maps minus the donor's neutral ones, added to this neutral albedo.

    On darker skin than the donor's the difference is scaled down, or lines would turn black.
    """
    own, theirs = (np.median(_levels(each, COMPARED_PX), (0, 1)) for each in (albedo, donor_albedo))
    gain = ((own + 1) / (theirs + 1)).clip(max=1)

    def moved(wrinkles: Wrinkles) -> Wrinkles:
        if albedo is None or wrinkles.albedo is None:
            return dataclasses.replace(wrinkles, albedo=albedo)
        change = _levels(wrinkles.albedo, len(albedo)) - _levels(donor_albedo, len(albedo))
        grafted = np.rint(albedo + gain * change).clip(0, 255).astype(np.uint8)
        return dataclasses.replace(wrinkles, albedo=grafted)

    origin: dict[str, object] = {
        "source": "grafted",
        "donor": donor,
        "neutral_views": [],
        "expression_views": {},
    }
    record = donor_maps.record.model_copy(update=origin)
    return WrinkleMaps(moved(donor_maps.compressed), moved(donor_maps.expanded), record)


def _levels(albedo: Albedo | None, size: int) -> np.ndarray:
    """By Pillow, so that a build can choose donors before it has imported torch."""
    if albedo is None:
        return np.full((size, size, 3), BARE_LEVEL, np.float32)
    resized = Image.fromarray(albedo).resize((size, size), Image.Resampling.BILINEAR)
    return np.asarray(resized, np.float32)
