"""Resizing maps, and filling their gaps so that no edge shows."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, avg_pool2d, interpolate

Plane = Float[np.ndarray, "size size"]

COARSEST_PX, SPREAD_STEPS = 96, 10
"""A gap's rim spreads into it for this many steps at about this size. The rest is the backdrop."""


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
        coarsest, gaps = levels[-1], self._gaps[-1]
        beneath = torch.zeros(1, 1) if backdrop is None else torch.from_numpy(backdrop).float()
        beneath = _resized(beneath, len(gaps))
        excess = rims = coarsest - beneath * (1 - gaps)
        for _ in range(SPREAD_STEPS):
            excess = rims + gaps * avg_pool2d(excess[None], 3, 1, 1)[0]
        whole = beneath + excess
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
