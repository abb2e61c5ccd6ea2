"""A head's maps in one expression, and its compressed and expanded wrinkle maps."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Shaped, UInt8
from torch.nn.functional import interpolate

from headsmith.models.fit.atlas import atlas_for
from headsmith.models.head.model import HeadModel
from headsmith.schemas.tension import WrinkleRecord


@dataclass(frozen=True, eq=False)
class Skin:
    """Maps in the model's UV layout. Each is square, and may have a size of its own."""

    albedo: UInt8[np.ndarray, "size size 3"]
    displacement_mm: Float[np.ndarray, "side side"]
    valid: Shaped[np.ndarray, "mask mask"] | None = None
    """From 0 to 1, or true and false. Without it, all is valid."""


@dataclass(frozen=True, eq=False)
class Expression:
    """A person's skin in one expression."""

    name: str
    weights: dict[str, float]
    """Of the model's expression shapes, as fitted."""
    skin: Skin
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Wrinkles:
    """The skin under compression, or under expansion."""

    albedo: UInt8[np.ndarray, "size size 3"]
    offset_mm: Float[np.ndarray, "side side"]
    """The displacement map minus the neutral one, so that it suits pores of any resolution."""
    full_tension: Float[np.ndarray, " vertex"]
    """The tension at which these maps were seen, and at which they show in full."""


@dataclass(frozen=True, eq=False)
class WrinkleMaps:
    compressed: Wrinkles
    expanded: Wrinkles
    record: WrinkleRecord

    @property
    def both(self) -> tuple[Wrinkles, Wrinkles]:
        """In the order of a `Tension`."""
        return self.compressed, self.expanded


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
