"""A registered CT's arrays, and their file."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import safetensors.numpy
from jaxtyping import Bool, Float

from headsmith.models.skull.template import BoneMesh


@dataclass(frozen=True, eq=False)
class CtShape:
    """A CT in the model's topology and frame, in millimetres."""

    skin: Float[np.ndarray, "vertex 3"]
    """All the model's vertices. Teeth and tongue are the model's guess."""
    skin_matched: Bool[np.ndarray, " vertex"]
    bones: BoneMesh
    bones_matched: Bool[np.ndarray, " bone"]
    """Which vertices lie on the CT's bone. The others are the template's guess."""

    def to_bytes(self) -> bytes:
        arrays = {f"bones/{name}": values for name, values in self.bones.to_arrays().items()}
        arrays |= {"skin": self.skin.astype(np.float32), "skin_matched": self.skin_matched}
        arrays["bones_matched"] = self.bones_matched
        return safetensors.numpy.save({k: np.ascontiguousarray(v) for k, v in arrays.items()})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        arrays = safetensors.numpy.load(data)
        bones = BoneMesh.from_arrays({k.removeprefix("bones/"): v for k, v in arrays.items()})
        skin = arrays["skin"].astype(float)
        return cls(skin, arrays["skin_matched"], bones, arrays["bones_matched"])
