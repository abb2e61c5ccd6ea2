"""The GAN learns only how a picture departs from the mean, in units of the local spread.

With a few dozen examples and a CPU, it would otherwise spend its steps on the mean.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Float
from kornia.filters import gaussian_blur2d
from torch import Tensor

from headsmith.models.gan.layers import Pictures, doubled, halved, resized

SPREAD_BLUR = 1 / 128
"""As a share of the picture's side."""
RARELY_SEEN = 0.15
"""A texel that is valid in a smaller share of the examples fades to the mean."""
LEAST_SPREAD = 0.5
"""As a share of the mean spread."""


@dataclass(frozen=True, eq=False)
class Standardiser:
    mean: Float[Tensor, "1 3 size size"]
    spread: Float[Tensor, "1 3 size size"]
    seen: Float[Tensor, "1 1 size size"]
    """The share of the examples in which each texel is valid."""

    @classmethod
    def of(cls, examples: Iterable[tuple[Pictures, Pictures]], mirror: bool) -> Self:
        """From pictures and masks. Texels that nobody has valid are filled from around them."""
        sums, count = torch.zeros(()), 0
        for pictures, masks in examples:
            moments = torch.cat([pictures, pictures.square(), torch.ones_like(masks)], dim=1)
            sums, count = sums + (moments * masks).double().sum(0, keepdim=True), count + len(masks)
        if mirror:
            sums = (sums + sums.flip(-1)) / 2
        weights = sums[:, 6:]
        mean, squares = (sums[:, :6] / weights.clamp(min=1e-9)).chunk(2, dim=1)
        variance = (squares - mean.square()).clamp(min=0)
        seen = (weights / count).float()
        sure = (seen / RARELY_SEEN).clamp(max=1)
        variance = _blurred(filled(variance.float(), sure))
        least = LEAST_SPREAD * ((variance * seen).sum((2, 3), True) / seen.sum()).sqrt() + 1e-4
        return cls(filled(mean.float(), sure), variance.sqrt().clamp(min=least), seen)

    def standardised(self, pictures: Pictures) -> Pictures:
        return (pictures - self.mean) / self.spread

    def restored(self, standardised: Pictures) -> Pictures:
        return self.mean + resized(standardised, self.mean.shape[-1]) * self.spread * self.trust

    @functools.cached_property
    def trust(self) -> Float[Tensor, "1 1 size size"]:
        """Nothing has judged the generator where no example is valid, so it has no say there."""
        sure = (self.seen / RARELY_SEEN).clamp(max=1)
        return (2 * _blurred(sure) - 0.5).clamp(0, 1) * sure

    @property
    def guide(self) -> Float[Tensor, "1 4 size size"]:
        """What tells the networks where a window lies: the mean, the spread and coordinates."""
        size = self.mean.shape[-1]
        line = torch.linspace(-2, 2, size, device=self.mean.device).expand(1, 1, size, size)
        maps = torch.cat([self.mean[:, :1], self.spread[:, :1].log()], dim=1)
        maps = (maps - maps.mean((2, 3), keepdim=True)) / (maps.std((2, 3), keepdim=True) + 1e-6)
        return torch.cat([maps / 2, line.abs() - 1, line.mT], dim=1)


def filled(pictures: Pictures, weights: Pictures) -> Pictures:
    """Where the weight is under 1, blended with what lies around, by pulling and pushing."""
    if pictures.shape[-1] == 1:
        return pictures
    coarse = halved(weights)
    around = filled(halved(pictures * weights) / coarse.clamp(min=1e-9), (2 * coarse).clamp(max=1))
    return torch.lerp(doubled(around), pictures, weights)


def _blurred(pictures: Pictures) -> Pictures:
    sigma = max(0.5, SPREAD_BLUR * pictures.shape[-1])
    return gaussian_blur2d(pictures, 2 * int(3 * sigma) + 1, (sigma, sigma))
