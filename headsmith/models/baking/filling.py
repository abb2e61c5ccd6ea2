"""Resizing maps, and filling their gaps so that no edge shows."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

Plane = Float[np.ndarray, "size size"]

COARSEST_PX = 48
"""A gap's rim reaches about a texel of this size into it. Further in, the backdrop takes over."""


def resized(plane: Plane, size: int) -> Plane:
    """By means over areas when it shrinks, and bilinearly when it grows."""
    return _resized(torch.from_numpy(plane).float(), size).numpy()


class Filler:
    """The pull-push of Gortler et al. (1996), for any number of planes with the same gaps."""

    def __init__(self, weights: Plane) -> None:
        """A texel is known as far as its weight, from 0 to 1, says."""
        self._known = shares = torch.from_numpy(weights).float()
        self._gaps, self._gains = [1 - shares], []
        while len(shares) >= 1.5 * COARSEST_PX:
            shares = _resized(shares, len(shares) // 2)
            self._gains.append(1 / shares.clamp(min=0.5))
            shares = shares * self._gains[-1]
            self._gaps.append(1 - shares)

    def __call__(self, plane: Plane, backdrop: Plane | None = None) -> Plane:
        """Gaps go smoothly from their rims over to the backdrop, of any size, or else to 0."""
        levels = [torch.from_numpy(plane) * self._known]
        for gain in self._gains:
            levels.append(_resized(levels[-1], len(gain)) * gain)
        whole = torch.zeros(1, 1) if backdrop is None else torch.from_numpy(backdrop).float()
        for gaps in reversed(self._gaps):
            whole = levels.pop().addcmul_(_resized(whole, len(gaps)), gaps)
        return whole.numpy()


def _resized(plane: Tensor, size: int) -> Tensor:
    if len(plane) < size:
        return interpolate(plane[None, None], (size, size), mode="bilinear")[0, 0]
    while len(plane) % (2 * size) == 0:  # several times as fast as pooling
        rows = plane[::2] + plane[1::2]
        plane = (rows[:, ::2] + rows[:, 1::2]).mul_(0.25)
    return plane if len(plane) == size else adaptive_avg_pool2d(plane[None], size)[0]
