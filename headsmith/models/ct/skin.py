"""The body's outside, without table, head rest, tubes or airways."""

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from headsmith.models.ct.masks import Mask, grown, largest, pieces, shrunk

SKIN_HU = -400
_DENSE_HU = 250
_BARE_SHARE = 0.4
"""Of a dense thing's surface. With more of it near the open air, it is no bone."""
_FIRM_SHARE = 0.1
_THIN_MM, _AIRWAY_MM, _SCAR_MM = 3, 4, 4
_EAR_REACH_MM, _BULK_MM = 25, 24
_STEP_HU = 1200
"""From air to flesh."""


def body_mask(
    values: Int[np.ndarray, "i j k"], thin_parts: Mask, face: Mask, allowed: Mask
) -> tuple[Mask, Int[np.ndarray, "i j k"]]:
    """The body, and the values with the skin smoothed over where something lay on it.

    Whatever is thin goes, but for flesh in `thin_parts`: the ears and the nose. Away from the
    `face`, so does whatever is thinner than a neck, such as a pad of gel.
    """
    everything = (values > SKIN_HU) & allowed
    solid = everything & ~grown(_foreign(values, everything), 1)
    body = grown(largest(shrunk(solid, _THIN_MM)), _THIN_MM + 1, solid)
    body = without_airways(grown(body, _EAR_REACH_MM, solid & thin_parts), _AIRWAY_MM)
    body &= _bulk(body | face) | thin_parts | face

    share = _blurred(grown(everything & ~body, _SCAR_MM) & ~thin_parts, 3)
    smooth = _blurred(_blurred(body, _SCAR_MM + 1), _SCAR_MM + 1)
    values = values + share * (_STEP_HU * (smooth - 0.5) + SKIN_HU - values)
    return largest(np.where(share > 0.5, smooth > 0.5, body)), values.astype(np.int16)


def without_airways(body: Mask, radius: int) -> Mask:
    """Filled wherever a ball of this radius cannot reach from outside, or come near."""
    return ~grown(largest(~grown(body, radius), share=0.2), 2 * radius, ~body)


def _bulk(body: Mask) -> Mask:
    """Opened by a large ball, on every second voxel."""
    bulk = grown(largest(shrunk(body[::2, ::2, ::2], _BULK_MM // 2)), _BULK_MM // 2 + 2)
    for axis, size in enumerate(body.shape):
        bulk = bulk.take(np.arange(size) // 2, axis)
    return bulk


def _blurred(values: np.ndarray, width: int) -> Float[np.ndarray, "i j k"]:
    return ndimage.uniform_filter(values, width, np.float32)


def _foreign(values: Int[np.ndarray, "i j k"], solid: Mask) -> Mask:
    """Dense things that flesh does not cover. A sharp kernel's bright rim is too faint and thin."""
    dense = values > _DENSE_HU
    labels, sizes = pieces(dense)
    inner = shrunk(dense, 1)
    bare = dense & ~inner & grown(largest(~solid, share=0.2), 3)
    in_air, surface, firm = (
        np.bincount(labels[each], minlength=len(sizes))
        for each in (bare, dense & ~inner, inner | (values > 2 * _DENSE_HU))
    )
    return ((in_air > _BARE_SHARE * surface) & (firm > _FIRM_SHARE * sizes))[labels]
