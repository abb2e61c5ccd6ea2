"""Meshes as graphics hardware wants them: one UV a vertex."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class SplitMesh(NamedTuple):
    sources: Int[np.ndarray, " split"]
    """The vertex that each one copies, in ascending order."""
    uvs: Float[np.ndarray, "split 2"]
    triangles: Int[np.ndarray, "triangle 3"]


def split_at_seams(
    triangles: Int[np.ndarray, "triangle 3"], corner_uvs: Float[np.ndarray, "triangle 3 2"]
) -> SplitMesh:
    """Copy each vertex once for every UV that it has, and drop those that no triangle uses."""
    corners, uvs = triangles.ravel(), corner_uvs.reshape(-1, 2)
    order = np.lexsort((uvs[:, 1], uvs[:, 0], corners))
    corners, uvs = corners[order], uvs[order]
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (corners[1:] != corners[:-1]) | (uvs[1:] != uvs[:-1]).any(axis=1)
    split = np.empty_like(order)
    split[order] = np.cumsum(is_new) - 1
    return SplitMesh(corners[is_new], uvs[is_new], split.reshape(-1, 3))
