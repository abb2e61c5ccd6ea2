"""Shrinking maps, and filling their gaps so that no edge shows."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, avg_pool2d, interpolate

Image = Float[np.ndarray, "size size k"]

COARSEST_PX = 96
"""A gap's rim reaches about a texel of this size into it. Further in, the backdrop takes over."""


def shrunk(image: Image, size: int) -> Image:
    """Each texel is the mean of those that it covers."""
    return _image(adaptive_avg_pool2d(_planes(image), size))


def filled(image: Image, weights: Float[np.ndarray, "size size"], backdrop: Image) -> Image:
    """The image where its weight is 1. Gaps go smoothly from their rims over to the backdrop.

    This is the pull-push of Gortler et al. (1996). The backdrop may be of any size.
    """
    known = _planes(weights[..., None])
    return _image(_pull_push(_planes(image) * known, known, _planes(backdrop)))


def _pull_push(weighted: Tensor, weights: Tensor, backdrop: Tensor) -> Tensor:
    size = weighted.shape[-1]
    if size >= 1.5 * COARSEST_PX:
        sums, shares = (_halved(planes) for planes in (weighted, weights))
        gain = 1 / shares.clamp(min=0.5)
        backdrop = _pull_push(sums * gain, shares * gain, backdrop)
    shrinks = backdrop.shape[-1] > size
    beneath = interpolate(backdrop, (size, size), mode="bilinear", antialias=shrinks)
    return weighted.addcmul_(beneath, 1 - weights)


def _halved(planes: Tensor) -> Tensor:
    size = planes.shape[-1]
    return adaptive_avg_pool2d(planes, size // 2) if size % 2 else avg_pool2d(planes, 2)


def _planes(image: np.ndarray) -> Tensor:
    return torch.from_numpy(image).float().permute(2, 0, 1)[None]


def _image(planes: Tensor) -> Image:
    return planes[0].permute(1, 2, 0).numpy()
