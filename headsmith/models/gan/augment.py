"""Differentiable augmentation (Zhao et al. 2020), which keeps a small set from being learned by
heart. It is mild, since the pictures are aligned and their alignment is to be learned."""

from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from headsmith.models.gan.layers import Corners, Pictures, windows

COLOUR_SHIFT, CONTRAST = 0.25, 0.15
"""Standard deviations, in the units of a standardised picture."""
SHIFT, CUT_OUT = 1 / 32, 0.4
"""The furthest shift and the side of the hole, as shares of the picture's side."""


@dataclass(frozen=True, eq=False)
class Augmentation:
    """One draw, to be applied to the real pictures and to the generated ones alike."""

    gain: Float[Tensor, "batch 1 1 1"]
    offset: Float[Tensor, "batch 3 1 1"]
    reach: int
    corners: Corners
    kept: Pictures

    @classmethod
    def draw(cls, count: int, size: int, chance: float, device: torch.device) -> Self:
        coloured, shifted, cut = torch.rand(3, count, 1, 1, 1) < chance
        reach = int(size * SHIFT)
        shifts = torch.randint(-reach, reach + 1, (count, 2)) * shifted.view(-1, 1)
        away = (torch.arange(size) + 0.5 - torch.rand(2, count, 1, 1, 1) * size).abs()
        across, down = away < CUT_OUT * size / 2
        return cls(
            gain=(CONTRAST * torch.randn(count, 1, 1, 1) * coloured).exp().to(device),
            offset=(COLOUR_SHIFT * torch.randn(count, 3, 1, 1) * coloured).to(device),
            reach=reach,
            corners=reach + shifts,
            kept=(~(across & down.mT & cut)).float().to(device),
        )

    def __call__(self, pictures: Pictures, masks: Pictures) -> tuple[Pictures, Pictures]:
        """What is shifted in, or cut out, is marked as not valid."""
        both = torch.cat([pictures * self.gain + self.offset, masks * self.kept], dim=1)
        if self.reach:
            both = windows(functional.pad(both, (self.reach,) * 4), self.corners, both.shape[-1])
        return both[:, :3], both[:, 3:]
