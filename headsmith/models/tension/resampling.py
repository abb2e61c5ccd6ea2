"""Maps, masks and values at vertices, brought to one size."""

from collections.abc import Iterable

import numpy as np
import torch
from jaxtyping import Float, Shaped, UInt8
from torch.nn.functional import interpolate

from headsmith.models.fit.atlas import atlas_for
from headsmith.models.head.model import HeadModel
from headsmith.models.tension.maps import Albedo, Skin


def at_size(
    image: Shaped[np.ndarray, "side side *channel"], size: int, mode: str = "bilinear"
) -> Float[np.ndarray, "size size *channel"]:
    """As floats, filtered if the size differs."""
    image = np.array(image, np.float32)
    if image.shape[:2] == (size, size):
        return image
    planes = torch.from_numpy(np.atleast_3d(image)).permute(2, 0, 1)[None]
    planes = interpolate(planes, (size, size), mode=mode, antialias=len(image) > size)
    return planes[0].permute(1, 2, 0).reshape(size, size, *image.shape[2:]).numpy()


def painted(
    model: HeadModel, values: Float[np.ndarray, "vertex *k"], size: int
) -> Float[np.ndarray, "size size *k"]:
    """Values at the vertices, as a map."""
    return at_size(atlas_for(model).spread(values), size)


def validity(skin: Skin, size: int) -> Float[np.ndarray, "size size"]:
    if skin.valid is None:
        return np.ones((size, size), np.float32)
    return at_size(skin.valid, size).clip(0, 1)


def as_levels(colours: Float[np.ndarray, "*shape"]) -> UInt8[np.ndarray, "*shape"]:
    return np.rint(colours).clip(0, 255).astype(np.uint8)


def mixed_albedo(
    neutral: Albedo | None, others: Iterable[tuple[Albedo | None, Float[np.ndarray, "side side"]]]
) -> Albedo | None:
    """Each other albedo by its share, and the neutral one for the rest and for any that is None."""
    if neutral is None:
        return None
    size = len(neutral)
    mixed = at_size(neutral, size)
    for albedo, share in others:
        if albedo is not None:
            mixed += at_size(share, size)[..., None] * (at_size(albedo, size) - neutral)
    return as_levels(mixed)
