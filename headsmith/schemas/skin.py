"""The parameters of skin's wrinkles and pores, their place on a head, and how maps are made."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.head import Vector

PARAMETER_RANGES: dict[str, tuple[float, float]] = {
    "pore_distance_mm": (0.4, 2.0),
    "pore_blend": (0.0, 1.0),
    "direction_deg": (0.0, 180.0),
    "uniformity": (0.0, 1.0),
    "length_weight": (0.0, 6.0),
    "continuity": (0.0, 0.9),
    "crossing": (0.0, 3.0),
    "similarity": (0.0, 4.0),
    "deposit": (0.1, 1.2),
}
"""In the order of FLEX's Table 1, which is that of every vector of parameters."""

PARAMETER_NAMES = tuple(PARAMETER_RANGES)


def _ranged(name: str, default: float) -> Any:
    low, high = PARAMETER_RANGES[name]
    return Field(default, ge=low, le=high)


class SkinParameters(Record):
    """The nine parameters of FLEX's Table 1. The defaults are an ordinary cheek."""

    pore_distance_mm: float = _ranged("pore_distance_mm", 0.9)
    """In the coarse layer, the mean distance from a pore to its six nearest (phi)."""
    pore_blend: float = _ranged("pore_blend", 0.45)
    """A pore is as deep as its deepest wrinkle at 0, and as all of them together at 1 (beta)."""
    direction_deg: float = _ranged("direction_deg", 0.0)
    """Of the furrows, anticlockwise from the picture's x axis as seen; 180 is 0 (theta)."""
    uniformity: float = _ranged("uniformity", 0.5)
    """At 0 wrinkles run every way; at 1, only along the main direction (mu)."""
    length_weight: float = _ranged("length_weight", 2.5)
    """How strongly short wrinkles are preferred (delta)."""
    continuity: float = _ranged("continuity", 0.5)
    """How far a wrinkle follows the one across the pore, and not the main direction (sigma)."""
    crossing: float = _ranged("crossing", 2.0)
    """How strongly a wrinkle suppresses those that cross it (gamma)."""
    similarity: float = _ranged("similarity", 1.5)
    """How strongly a wrinkle suppresses those that leave its pore the same way (tau)."""
    deposit: float = _ranged("deposit", 0.45)
    """How much a wrinkle deepens each time it is chosen (rho)."""

    def vector(self) -> list[float]:
        """The values in their own units, in the order of `PARAMETER_NAMES`."""
        return [getattr(self, name) for name in PARAMETER_NAMES]

    def scaled(self) -> list[float]:
        """The values with each range mapped linearly onto 0 to 1."""
        return [
            (getattr(self, name) - low) / (high - low)
            for name, (low, high) in PARAMETER_RANGES.items()
        ]

    @classmethod
    def from_vector(cls, values: Iterable[float]) -> Self:
        """The inverse of `vector`. The direction wraps, and the rest is clipped to its range."""
        named = dict(zip(PARAMETER_NAMES, map(float, values), strict=True))
        named["direction_deg"] %= 180
        return cls(**{n: min(max(named[n], lo), hi) for n, (lo, hi) in PARAMETER_RANGES.items()})

    @classmethod
    def from_scaled(cls, values: Iterable[float]) -> Self:
        """The inverse of `scaled`, wrapping and clipping likewise."""
        pairs = zip(values, PARAMETER_RANGES.values(), strict=True)
        return cls.from_vector(low + float(value) * (high - low) for value, (low, high) in pairs)


class PlacedSkin(Record):
    """One patch of skin on a head."""

    uv: tuple[float, float]
    """The patch's centre in the skin's maps."""
    point_mm: Vector
    """The same place on the neutral head."""
    x_axis: Vector
    """The surface's unit vector from which `direction_deg` turns anticlockwise, from outside."""
    parameters: SkinParameters
    confidence: float = Field(ge=0, le=1)
    source: Literal["measured", "prior"]
    """Only measured patches shape the maps. Elsewhere they follow the region's prior."""


class SkinMapSettings(Record):
    """How the displacement and normal maps of a whole head are made."""

    size: int = Field(4096, ge=256, le=8192)
    """Side of both maps, in pixels."""
    pores: bool = True
    """False leaves out pores and micro-wrinkles, so that the maps hold the folds alone."""
    strength: float = Field(1.0, ge=0, le=4)
    """A factor on the depth of pores and micro-wrinkles."""
    patch_reach_mm: float = Field(14.0, gt=0)
    """The standard deviation of the Gaussian by which a patch's parameters spread."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Decides where each pore lies: a photo gives their statistics, not their places."""
