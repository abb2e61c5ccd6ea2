"""A head's maps in a given expression."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.ramps import smoothstep
from headsmith.models.head.model import HeadModel
from headsmith.models.tension.maps import Skin, WrinkleMaps, Wrinkles
from headsmith.models.tension.resampling import at_size, mixed_albedo, painted
from headsmith.models.tension.rig import Rig
from headsmith.schemas.tension import TensionSettings

ASTRAY, ALONG = 0.5, 0.8
"""Cosines with a wrinkle's own motion, at which another motion counts not at all, and in full."""
ENOUGH_MOTION = 0.75
"""This share of a wrinkle's own motion is no limit on it."""


def wrinkle_weights(
    rig: Rig, maps: WrinkleMaps, weights: Float[Tensor, " expression"], settings: TensionSettings
) -> Float[np.ndarray, "vertex 2"]:
    """The shares of the compressed and the expanded maps. The neutral ones have the rest."""
    columns, along = [], _motions_along(rig, maps, weights) if settings.selective else None
    for side, (tension, own) in enumerate(
        zip(rig.tension(weights, settings), maps.both, strict=True)
    ):
        reached = tension.numpy() / own.full_tension
        if along is not None:
            moved = settings.strength * along[side] / ENOUGH_MOTION
            reached = np.minimum(reached, moved + abs(settings.bias) / own.full_tension)
        columns.append(reached)
    # Skin takes up a slight strain without folding.
    shares = smoothstep(np.stack(columns, 1))
    return shares / shares.sum(1, keepdims=True).clip(1)


def blend(
    model: HeadModel, neutral: Skin, maps: WrinkleMaps, shares: Float[np.ndarray, "vertex 2"]
) -> Skin:
    """Wherever the shares, from `wrinkle_weights`, are zero, this is the neutral skin exactly."""
    planes = [painted(model, share, len(maps.compressed.offset_mm)) for share in shares.T]
    albedo = mixed_albedo(neutral.albedo, zip((w.albedo for w in maps.both), planes, strict=True))
    offset = planes[0] * maps.compressed.offset_mm + planes[1] * maps.expanded.offset_mm
    # Cubic, as a linear ramp would show as a facet in the normals.
    offset = at_size(offset, len(neutral.displacement_mm), "bicubic")
    return Skin(albedo, neutral.displacement_mm + offset, neutral.valid)


def _motions_along(
    rig: Rig, maps: WrinkleMaps, weights: Float[Tensor, " expression"]
) -> list[Float[np.ndarray, " vertex"]]:
    """For each side, how far the skin moves as it did when seen, as a share of that motion.

    Tension has no direction: an open jaw stretches the cheek as a smile does. The shapes also
    count one by one, so that a smile keeps its lines while the jaw pulls the other way.
    """
    parts = weights[weights > 0, None, None] * rig.broad_motions[weights > 0]
    motions = torch.cat([parts.sum(0, keepdim=True), parts])
    sizes = motions.norm(dim=-1).clamp(min=1e-9)

    def share(wrinkles: Wrinkles) -> Float[np.ndarray, " vertex"]:
        own = torch.from_numpy(wrinkles.motion_mm)
        length = own.norm(dim=1).clamp(min=1e-9)
        x, y, z = (motions * own).unbind(-1)
        along = (x + y + z) / length
        counted = along * ((along / sizes - ASTRAY) / (ALONG - ASTRAY)).clamp(0, 1)
        return (counted[0].maximum(counted.sum(0) / 2) / length).numpy()

    return [share(own) for own in maps.both]
