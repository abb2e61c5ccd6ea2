"""A head's maps in one expression, and its compressed and expanded wrinkle maps."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Shaped, UInt8

from headsmith.schemas.tension import WrinkleRecord

Albedo = UInt8[np.ndarray, "size size 3"]


@dataclass(frozen=True, eq=False)
class Skin:
    """Maps in the model's UV layout. Each is square, and may have a size of its own."""

    albedo: Albedo | None
    """None for a scan without colour."""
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

    albedo: Albedo | None
    offset_mm: Float[np.ndarray, "side side"]
    """The displacement map minus the neutral one, so that it suits pores of any resolution."""
    full_tension: Float[np.ndarray, " vertex"]
    """The tension at which these maps were seen, and at which they show in full."""
    motion_mm: Float[np.ndarray, "vertex 3"]
    """How the skin had moved then."""


@dataclass(frozen=True, eq=False)
class WrinkleMaps:
    """A person's skin under compression and under expansion, and where those maps came from."""

    compressed: Wrinkles
    expanded: Wrinkles
    record: WrinkleRecord

    @property
    def both(self) -> tuple[Wrinkles, Wrinkles]:
        """In the order of a `Tension`."""
        return self.compressed, self.expanded
