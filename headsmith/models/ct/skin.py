"""The body's outside, without table, head rest, tubes or airways."""

import numpy as np
from jaxtyping import Int

from headsmith.models.ct.masks import Mask, grown, largest, pieces, shrunk

SKIN_HU = -400
_DENSE_HU = 250
_BARE_SHARE = 0.5
"""Of a dense thing's surface. With more of it near the open air, it is no bone."""
_THIN_MM, _AIRWAY_MM = 3, 4
_EAR_REACH_MM = 25


def body_mask(values: Int[np.ndarray, "i j k"], thin_parts: Mask, allowed: Mask) -> Mask:
    """Whatever is thin goes, but for flesh in `thin_parts`: the ears and the nose."""
    solid = (values > SKIN_HU) & allowed
    solid &= ~grown(_foreign(values > _DENSE_HU, solid), 1)
    core = largest(shrunk(without_airways(solid, 1), _THIN_MM))
    body = grown(core, _THIN_MM + 1, solid) | core
    body = grown(body, _EAR_REACH_MM, solid & thin_parts)
    return largest(without_airways(body, _AIRWAY_MM))


def without_airways(body: Mask, radius: int) -> Mask:
    """Filled wherever a ball of this radius cannot reach from outside, or come near."""
    roomy = largest(~grown(body, radius), share=0.2)
    return ~largest(grown(roomy, 2 * radius, ~body), share=0.2)


def _foreign(dense: Mask, solid: Mask) -> Mask:
    """Dense things that flesh does not cover."""
    labels, sizes = pieces(dense)
    surface = dense & ~shrunk(dense, 1)
    bare = surface & grown(largest(~solid, share=0.2), 3)
    counts = [np.bincount(labels[each], minlength=len(sizes)) for each in (bare, surface)]
    return (counts[0] > _BARE_SHARE * counts[1])[labels]
