"""A head's maps at a given tension."""

import numpy as np
from jaxtyping import Float

from headsmith.geometry.tension import Tension
from headsmith.models.head.model import HeadModel
from headsmith.models.tension.maps import Skin, WrinkleMaps, as_levels, at_size, painted


def wrinkle_weights(maps: WrinkleMaps, tension: Tension) -> Float[np.ndarray, "vertex 2"]:
    """The shares of the compressed and the expanded maps. The neutral ones have the rest."""
    reached = np.stack(
        [part.numpy() / own.full_tension for part, own in zip(tension, maps.both, strict=True)], 1
    ).clip(0, 1)
    # Skin takes up a slight strain without folding.
    weights = reached * reached * (3 - 2 * reached)
    return weights / weights.sum(1, keepdims=True).clip(1)


def blend(model: HeadModel, neutral: Skin, maps: WrinkleMaps, tension: Tension) -> Skin:
    """Wherever there is no tension, this is the neutral skin exactly."""
    size, side = len(neutral.albedo), len(neutral.displacement_mm)
    albedo = at_size(neutral.albedo, size)
    offset = np.zeros_like(maps.compressed.offset_mm)
    for own, weights in zip(maps.both, wrinkle_weights(maps, tension).T, strict=True):
        change = at_size(own.albedo, size) - neutral.albedo
        albedo += painted(model, weights, size)[..., None] * change
        offset += painted(model, weights, len(offset)) * own.offset_mm
    # Cubic, as a linear ramp would show as a facet in the normals.
    displacement = neutral.displacement_mm + at_size(offset, side, "bicubic")
    return Skin(as_levels(albedo), displacement, neutral.valid)
