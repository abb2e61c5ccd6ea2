"""The part of a volume that holds the head, with each voxel's place on the mean head."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from headsmith.formats.volumes.grid import AIR_HU, Volume
from headsmith.geometry.similarity import Similarity

Bounds = tuple[tuple[float, float], tuple[float, float], tuple[float, float]]
Coordinate = Float[np.ndarray, "i j k"]


@dataclass(frozen=True, eq=False)
class HeadVolume:
    """On the mean head, the eyes are at y = 40, the lips at y = -29 and the ears at z = 0."""

    volume: Volume
    frame: Similarity
    """From the volume's frame to the mean head's."""

    @classmethod
    def around(cls, volume: Volume, frame: Similarity, bounds: Bounds) -> Self:
        corners = volume.indices(frame.inverse(np.array(list(itertools.product(*bounds)))))
        shape = np.array(volume.hounsfield.shape)
        low = corners.min(0).clip(0, shape - 2).astype(int)
        high = corners.max(0).clip(low + 2, shape).astype(int)
        to_world = volume.to_world.copy()
        to_world[:3, 3] = volume.world(low)
        values = np.ascontiguousarray(volume.hounsfield[tuple(map(slice, low, high))])
        return cls(replace(volume, hounsfield=values, to_world=to_world), frame)

    @property
    def values(self) -> Int[np.ndarray, "i j k"]:
        return self.volume.hounsfield

    @functools.cached_property
    def xyz(self) -> tuple[Coordinate, Coordinate, Coordinate]:
        i, j, k = np.ix_(*(np.arange(size, dtype=np.float32) for size in self.values.shape))
        matrix = (self.frame.matrix @ self.volume.to_world).astype(np.float32)
        x, y, z = (row[0] * i + row[1] * j + (row[2] * k + row[3]) for row in matrix[:3])
        return x, y, z

    def sample(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray
    ) -> Float[np.ndarray, "x_count y_count z_count"]:
        """Hounsfield units on a grid of the mean head's frame."""
        points = np.stack(np.meshgrid(x, y, z, indexing="ij"), -1)
        at = np.moveaxis(self.volume.indices(self.frame.inverse(points)), -1, 0)
        return ndimage.map_coordinates(self.values, at, np.float32, order=1, cval=AIR_HU)
