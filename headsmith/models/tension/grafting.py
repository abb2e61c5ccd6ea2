"""Another person's wrinkles, for one with only a neutral face (Raman et al. 2022, section 4.3)."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import UInt8

from headsmith.models.head.model import HeadModel
from headsmith.models.tension.cleaning import coarse_mask
from headsmith.models.tension.maps import WrinkleMaps, Wrinkles, as_levels, at_size

Albedo = UInt8[np.ndarray, "size size 3"]

COMPARED_PX = 64
"""Albedos are compared at this size, so callers may keep thumbnails of no less."""


def nearest_donor(model: HeadModel, albedo: Albedo, donors: Mapping[str, Albedo]) -> str:
    """Whose neutral albedo has the least mean squared difference from this, over face and neck."""
    if not donors:
        raise ValueError("there is no person with wrinkle maps to graft from")
    own, region = at_size(albedo, COMPARED_PX), coarse_mask(model, COMPARED_PX)

    def difference(name: str) -> float:
        squares = ((at_size(donors[name], COMPARED_PX) - own) ** 2).mean(-1)
        return float(np.average(squares, weights=region))

    return min(sorted(donors), key=difference)


def graft(
    albedo: Albedo, donor_albedo: Albedo, donor_maps: WrinkleMaps, donor: str | None = None
) -> WrinkleMaps:
    """The donor's wrinkle maps minus the donor's neutral ones, added to this neutral albedo.

    On darker skin than the donor's the difference is scaled down, or lines would turn black.
    """
    size = len(albedo)
    own, theirs = (np.median(each[::8, ::8], axis=(0, 1)) + 1 for each in (albedo, donor_albedo))
    gain = (own / theirs).clip(max=1).astype(np.float32)

    def moved(wrinkles: Wrinkles) -> Wrinkles:
        change = at_size(wrinkles.albedo, size) - at_size(donor_albedo, size)
        return dataclasses.replace(wrinkles, albedo=as_levels(albedo + gain * change))

    origin = {"source": "grafted", "donor": donor, "neutral_views": [], "expression_views": {}}
    record = donor_maps.record.model_copy(update=origin)
    return WrinkleMaps(moved(donor_maps.compressed), moved(donor_maps.expanded), record)
