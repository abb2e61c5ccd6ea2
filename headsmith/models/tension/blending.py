"""A head's maps at a given tension."""

import numpy as np
from jaxtyping import Float

from headsmith.geometry.tension import Tension
from headsmith.models.head.model import HeadModel
from headsmith.models.tension.maps import Skin, WrinkleMaps
from headsmith.models.tension.resampling import at_size, mixed_albedo, painted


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
    side = len(maps.compressed.offset_mm)
    shares = [painted(model, weights, side) for weights in wrinkle_weights(maps, tension).T]
    albedo = mixed_albedo(neutral.albedo, zip((w.albedo for w in maps.both), shares, strict=True))
    offset = shares[0] * maps.compressed.offset_mm + shares[1] * maps.expanded.offset_mm
    # Cubic, as a linear ramp would show as a facet in the normals.
    offset = at_size(offset, len(neutral.displacement_mm), "bicubic")
    return Skin(albedo, neutral.displacement_mm + offset, neutral.valid)
