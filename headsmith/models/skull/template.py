"""A skull as one mesh, and the default one."""

import functools
import json
from dataclasses import dataclass
from importlib import resources
from typing import Self

import numpy as np
import safetensors.numpy
from jaxtyping import Bool, Float, Int
from safetensors import SafetensorError

from headsmith.errors import ModelError

SHIPPED_FILE = "skull.safetensors"
"""What `tools/ship_skull.py` builds from `proportions.json`."""


@dataclass(frozen=True, eq=False)
class BoneMesh:
    """Cranium and mandible in millimetres, with regions and landmarks as in `Skull`."""

    vertices: Float[np.ndarray, "bone 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    regions: dict[str, Float[np.ndarray, " bone"]]
    landmarks: dict[str, int]

    @property
    def is_mandible(self) -> Bool[np.ndarray, " bone"]:
        return self.regions["mandible"] > 0.5

    def point(self, landmark: str) -> Float[np.ndarray, " 3"]:
        return self.vertices[self.landmarks[landmark]]

    def middle(self, landmark: str) -> Float[np.ndarray, " 3"]:
        """Between a landmark's left and right. The condyles' is the jaw's pivot."""
        return (self.point(f"{landmark}_left") + self.point(f"{landmark}_right")) / 2

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Compactly, with regions in steps of 1/255."""
        regions = {
            f"regions/{name}": (255 * weights).round().astype(np.uint8)
            for name, weights in self.regions.items()
        }
        return regions | {
            "vertices": self.vertices.astype(np.float32),
            "triangles": self.triangles.astype(np.min_scalar_type(len(self.vertices))),
            "landmarks": np.frombuffer(json.dumps(self.landmarks).encode(), np.uint8),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> Self:
        names = sorted(name for name in arrays if name.startswith("regions/"))
        return cls(
            arrays["vertices"].astype(np.float64),
            arrays["triangles"].astype(np.int64),
            {name.removeprefix("regions/"): arrays[name] / 255 for name in names},
            json.loads(arrays["landmarks"].tobytes()),
        )


def default_bones() -> BoneMesh:
    """Two closed solids, inside the built-in head's template. The cranium's vertices come first."""
    return BoneMesh.from_arrays(shipped_arrays())


@functools.cache
def shipped_arrays() -> dict[str, np.ndarray]:
    file = resources.files(__package__).joinpath("shipped").joinpath(SHIPPED_FILE)
    try:
        return safetensors.numpy.load(file.read_bytes())
    except (OSError, SafetensorError) as error:
        raise ModelError(f"{file} is missing or damaged. Install headsmith again.") from error
