"""Plain brows and lash lines, for faces whose own lie behind glasses or a hand."""

import functools

import numpy as np
from jaxtyping import Float
from scipy import ndimage
from scipy.spatial import KDTree

from headsmith.models.fit.atlas import ATLAS_PX, atlas_for
from headsmith.models.fit.guide import guide_for
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp

# Factors on the skin's colour.
BROW_TINT, LASH_TINT, LID_TINT = (0.42, 0.4, 0.38), (0.2, 0.24, 0.26), (0.82, 0.8, 0.83)
BROW_RADII_MM = (1.6, 2.6, 3.2, 3.4, 2.8)
"""From the outer end to the inner."""
LASH_RADIUS_MM, LID_RADIUS_MM = 1.1, 6.0


@functools.lru_cache(maxsize=2)
def plain_features(model: HeadModel) -> Float[np.ndarray, "size size 3"]:
    """A factor on the skin's colour at each texel of the atlas. It is the same for everyone."""
    guide = guide_for(model)
    points, places = guide.landmarks.mean, atlas_for(model).spread(guide.vertices.mean)
    places[..., 0] = -np.abs(places[..., 0])
    brow = (points[list(mp.RIGHT_BROW[:5])] + points[list(mp.RIGHT_BROW[:4:-1])]) / 2
    lid = points[list(mp.RIGHT_UPPER_LID)]
    near = np.linalg.norm(places - lid.mean(0), axis=-1) < 50

    def stroke(line: np.ndarray, radii_mm: tuple[float, ...] | float) -> np.ndarray:
        dense = ndimage.zoom(np.c_[line, np.broadcast_to(radii_mm, len(line))], (20, 1), order=1)
        distances, nearest = KDTree(dense[:, :3]).query(places[near])
        return np.exp(-((distances / dense[nearest, 3]) ** 3))

    noise = np.random.default_rng(0).normal(size=(ATLAS_PX, ATLAS_PX))
    hairs = (1 + ndimage.gaussian_filter(noise, (0.4, 1.2))[near]).clip(0)
    amounts = [
        stroke(brow, BROW_RADII_MM) * hairs,
        stroke(lid, LASH_RADIUS_MM),
        stroke(lid, LID_RADIUS_MM),
    ]
    factors = np.ones_like(places)
    factors[near] = np.exp(np.transpose(amounts) @ np.log([BROW_TINT, LASH_TINT, LID_TINT]))
    return factors
