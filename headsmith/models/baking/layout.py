"""The subdivided skin's place under each texel."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int
from scipy import ndimage, sparse

from headsmith.models.baking.skin import FineSkin
from headsmith.render.rasterise import nearest_triangles

BAND_TEXELS = 2**15
"""Maps are worked on in bands of about this many texels, whose arrays stay in the cache."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A texel outside the chart has the point of the nearest one inside it."""

    size: int
    sources: Int[np.ndarray, " split"]
    uvs: Float[np.ndarray, "split 2"]
    blends: tuple[sparse.csr_array, ...]
    """From the vertices of the mesh split at its seams to the texels of each band."""

    def bands(
        self, values: Float[np.ndarray, "split k"]
    ) -> Iterator[tuple[slice, Float[np.ndarray, "texel k"]]]:
        """Each band's place in the flattened map, and the values at its texels."""
        values = np.ascontiguousarray(values, np.float32)
        for index, blend in enumerate(self.blends):
            yield slice(index * BAND_TEXELS, (index + 1) * BAND_TEXELS), blend @ values

    def spread(self, values: Float[np.ndarray, "vertex *k"]) -> Float[np.ndarray, "size size *k"]:
        flat = np.concatenate([band for _, band in self.bands(values[self.sources])])
        return flat.reshape(self.size, self.size, *values.shape[1:])

    def gather(
        self, image: Float[np.ndarray, "size size k"], count: int
    ) -> Float[np.ndarray, "count k"]:
        """The image's mean around each of `count` vertices, however small they lie in it."""
        flat = np.dstack([image, np.ones(image.shape[:2], np.float32)]).reshape(self.size**2, -1)
        split = sampler(self.uvs, self.size) @ flat / 100 + sum(
            blend.T @ flat[index * BAND_TEXELS : (index + 1) * BAND_TEXELS]
            for index, blend in enumerate(self.blends)
        )
        sums = np.stack([np.bincount(self.sources, one, count) for one in np.transpose(split)], 1)
        return sums[:, :-1] / sums[:, -1:].clip(1e-9)


@functools.lru_cache(maxsize=3)
def layout_for(skin: FineSkin, size: int) -> Layout:
    places = skin.split.uvs.astype(float) * size - 0.5
    screen = torch.tensor(np.pad(places, ((0, 0), (0, 1))))[None]
    triangles = skin.split.triangles.astype(np.int32)
    drawn = nearest_triangles(screen, torch.tensor(triangles), (size, size), False)[0][0].numpy()
    rows, columns = ndimage.distance_transform_edt(
        drawn < 0, return_distances=False, return_indices=True
    ).reshape(2, -1)
    drawn = drawn[rows, columns]

    a, b, c = (places[:, 0] + 1j * places[:, 1])[triangles.T]
    areas = ((b - a).conj() * (c - a)).imag
    areas[areas == 0] = np.inf
    frames = np.stack([a, (c - a).conj() / -areas, (b - a).conj() / areas], 1).astype(np.complex64)
    blends = []
    for start in range(0, size**2, BAND_TEXELS):
        band = slice(start, start + BAND_TEXELS)
        first, to_second, to_third = frames.take(drawn[band], axis=0).T
        steps = (columns[band] + 1j * rows[band]).astype(np.complex64) - first
        second, third = (steps * to_second).imag.clip(0, 1), (steps * to_third).imag.clip(0, 1)
        weights = np.stack([(1 - second - third).clip(0), second, third], axis=1)
        corners = triangles.take(drawn[band], axis=0)
        parts = (weights.ravel(), corners.ravel(), np.arange(len(steps) + 1, dtype=np.int32) * 3)
        blends.append(sparse.csr_array(parts, (len(steps), len(places))))
    return Layout(size, skin.split.sources, skin.split.uvs, tuple(blends))


def sampler(uvs: Float[np.ndarray, "point 2"], size: int) -> sparse.csr_array:
    """From a flattened map to its bilinear samples at some points."""
    places = (uvs * size - 0.5).clip(0, size - 1.001)
    column, row = places.astype(np.int32).T
    across, down = (places - np.floor(places)).T
    weights = np.stack([(1 - across) * (1 - down), across * (1 - down), (1 - across) * down], 1)
    weights = np.c_[weights, across * down].astype(np.float32)
    texels = (row * size + column)[:, None] + np.array([0, 1, size, size + 1], np.int32)
    parts = (weights.ravel(), texels.ravel(), np.arange(len(uvs) + 1, dtype=np.int32) * 4)
    return sparse.csr_array(parts, (len(uvs), size**2))
