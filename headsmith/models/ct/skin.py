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
_EAR_REACH_MM = 25


def body_mask(
    values: Int[np.ndarray, "i j k"], thin_parts: Mask, allowed: Mask
) -> tuple[Mask, Int[np.ndarray, "i j k"]]:
    """The body, and the values with the skin smoothed over where something lay on it.

    Whatever is thin goes, but for flesh in `thin_parts`: the ears and the nose.
    """
    everything = (values > SKIN_HU) & allowed
    solid = everything & ~grown(_foreign(values, everything), 1)
    core = largest(shrunk(without_airways(solid, 1), _THIN_MM))
    body = grown(core, _THIN_MM + 1, solid) | core
    body = without_airways(grown(body, _EAR_REACH_MM, solid & thin_parts), _AIRWAY_MM)

    touched = grown(everything & ~body, _SCAR_MM) & ~thin_parts
    share = _blurred(touched, 3)
    values = values + share * (_blurred(body, _SCAR_MM + 1) * 1200 + SKIN_HU - 600 - values)
    body = np.where(share > 0.5, values > SKIN_HU, body)
    return largest(without_airways(body, 1)), values.astype(np.int16)


def _blurred(mask: Mask, width: int) -> Float[np.ndarray, "i j k"]:
    return ndimage.uniform_filter(ndimage.uniform_filter(mask.astype(np.float32), width), width)


def without_airways(body: Mask, radius: int) -> Mask:
    """Filled wherever a ball of this radius cannot reach from outside, or come near."""
    roomy = largest(~grown(body, radius), share=0.2)
    return ~largest(grown(roomy, 2 * radius, ~body), share=0.2)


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
