"""The losses on a detail rendering (Feng et al. 2021, 4.2), all in UV space."""

import math

from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, smooth_l1_loss, unfold

from headsmith.models.deca.detail.rendering import Maps

MRF_BANDWIDTH = 0.5
MRF_PATCHES = 16
"""At most this many a side are compared, as the cost grows with the fourth power."""


def masked_mean(values: Maps, mask: Tensor) -> Tensor:
    return (values * mask).sum() / mask.expand_as(values).sum().clamp(min=1)


def photometric_loss(rendered: Maps, photo: Maps, bare: Maps, knee: float) -> Tensor:
    """Squared up to the knee, and absolute beyond."""
    return masked_mean(smooth_l1_loss(rendered, photo, reduction="none", beta=knee), bare)


def symmetry_loss(displacement_mm: Maps, skin: Float[Tensor, "size size"]) -> Tensor:
    """Eq. 14."""
    return masked_mean((displacement_mm - displacement_mm.flip(-1)).abs(), skin)


def id_mrf_loss(
    rendered: Float[Tensor, "photo channel rows columns"],
    photo: Float[Tensor, "photo channel rows columns"],
    bare: Maps,
) -> Tensor:
    """On one layer of features (Wang et al. 2018, eqs. 1 to 3), over the patches of bare skin.

    It is low when every patch of the photo is by far the nearest of some rendered patch. So it
    asks for the photo's kinds of line, and not for their places.
    """
    stride = math.ceil(photo.shape[-1] / MRF_PATCHES)
    centre = photo.mean((2, 3), keepdim=True)
    patches = (unfold(layer - centre, 3, stride=stride) for layer in (rendered, photo))
    ours, theirs = (own * (own.square().sum(1, keepdim=True) + 1e-4).rsqrt() for own in patches)
    coarse = adaptive_avg_pool2d(bare, (photo.size(2), photo.size(3)))
    used = unfold(coarse, 3, stride=stride).mean(1)
    distance = (1 - ours.mT @ theirs) / 2 + (used[:, None] < 0.5)
    # Unlike `amin` and `amax`, these keep their places, so the gradient need not search again.
    sharpness = -1 / MRF_BANDWIDTH / (distance.min(2, keepdim=True).values + 1e-3)
    best = ((distance * sharpness).softmax(2) * used[..., None]).max(1).values
    covered = ((best * used).sum(1) + 1e-3) / (used.sum(1) + 1e-3)
    return -covered.log().mean()
