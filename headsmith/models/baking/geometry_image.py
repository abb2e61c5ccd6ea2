"""A mesh as a picture of its coordinates, and back (Shamai et al. 2019, section 5.3)."""

import functools

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from headsmith.geometry.solving import factorised
from headsmith.geometry.triangles import Points
from headsmith.models.baking.layout import layout_for, sampler
from headsmith.models.baking.skin import FineSkin, fine_skin
from headsmith.models.head.model import HeadModel

OWN_DAMPING, MIDDLE_DAMPING = 5e-4, 2e-2
"""Keep the correction small where vertices are so close in the map that they share texels.
There the model's own vertices come before those in the middles of its edges."""


def geometry_image(
    model: HeadModel, vertices: Points, size: int
) -> Float[np.ndarray, "size size 3"]:
    """From a registration's vertices.

    Sampling between texels would round off every crease, so the texels get the least change that
    makes the samples at the vertices come out right.
    """
    skin = fine_skin(model)
    flat = layout_for(skin, size).spread(vertices).reshape(-1, 3)
    samples = _vertex_sampler(skin, size)
    errors = vertices[skin.split.sources] - samples @ flat
    change = samples.T @ _corrector(skin, size).solve(errors)
    return (flat + change).astype(np.float32).reshape(size, size, 3)


def geometry_image_to_vertices(
    model: HeadModel, geometry: Float[np.ndarray, "size size 3"], subdivided: bool = False
) -> Points:
    """The skin's vertices, for the model's own skin triangles.

    If `subdivided`, they are numbered for a registration's skin triangles; the image holds no
    eyeballs, whose vertices are then NaN.
    """
    if geometry.shape != (len(geometry), len(geometry), 3):
        raise ValueError(f"a geometry image is square, with 3 channels, and not {geometry.shape}")
    skin = fine_skin(model)
    split = _vertex_sampler(skin, len(geometry)) @ geometry.reshape(-1, 3)
    counts = np.bincount(skin.split.sources, minlength=skin.template.finer.triangles.max() + 1)
    sums = np.stack([np.bincount(skin.split.sources, axis, len(counts)) for axis in split.T], 1)
    vertices = sums / np.where(counts, counts, np.nan)[:, None]
    return vertices if subdivided else vertices[: np.count_nonzero(skin.template.is_skin)]


@functools.lru_cache(maxsize=2)
def _vertex_sampler(skin: FineSkin, size: int) -> sparse.csr_array:
    return sampler(skin.split.uvs.astype(float), size).astype(float)


@functools.lru_cache(maxsize=2)
def _corrector(skin: FineSkin, size: int) -> SuperLU:
    samples, is_own = _vertex_sampler(skin, size), skin.split.sources < len(skin.template.vertices)
    damping = sparse.diags_array(np.where(is_own, OWN_DAMPING, MIDDLE_DAMPING))
    return factorised(samples @ samples.T + damping)
