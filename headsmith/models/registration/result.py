"""A registered scan, and its stored form."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
import safetensors.numpy
from jaxtyping import Bool, Float, Int

from headsmith.schemas.registration import RegistrationSummary


@dataclass(frozen=True, eq=False)
class Registration:
    """Skin and eyeballs on a scan, in the model's frame and in millimetres.

    The mesh is the model's with every triangle split in four, the same for every scan. The
    model's own skin and eyeball vertices come first and keep their numbers, and the model's
    triangle `t` becomes triangles `4t` to `4t + 3`.
    """

    summary: RegistrationSummary
    vertices: Float[np.ndarray, "vertex 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    corner_uvs: Float[np.ndarray, "triangle 3 2"]
    """In the model's layout."""
    triangle_materials: Int[np.ndarray, " triangle"]
    """Indices into `MATERIALS`: skin, then eyes."""
    matched: Bool[np.ndarray, " vertex"]
    """Which vertices lie on the scan. The others are the model's guess."""
    distances_mm: Float[np.ndarray, " vertex"]
    """From each vertex to the nearest point of the scan."""
    model_vertices: Float[np.ndarray, "model_vertex 3"]
    """The same head in the model's own topology. Its teeth and tongue are the model's guess."""

    @property
    def to_scan(self) -> Float[np.ndarray, "4 4"]:
        """The similarity from the model's frame to the scan's own frame and units."""
        return np.array(self.summary.to_scan)

    def in_scan_frame(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
        return points @ self.to_scan[:3, :3].T + self.to_scan[:3, 3]

    def in_model_frame(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
        return (points - self.to_scan[:3, 3]) @ np.linalg.inv(self.to_scan[:3, :3]).T

    def to_bytes(self) -> bytes:
        """The arrays as a safetensors file. The summary is stored beside it, as JSON."""
        names = [field.name for field in dataclasses.fields(self) if field.name != "summary"]
        return safetensors.numpy.save({n: np.ascontiguousarray(getattr(self, n)) for n in names})

    @classmethod
    def from_bytes(cls, summary: RegistrationSummary, data: bytes) -> Self:
        """The inverse of `to_bytes`."""
        return cls(summary, **safetensors.numpy.load(data))
