"""The pore detector: pore distance and blend from a patch (FLEX's equation 5).

A network that is convolutional along the row of scales reads `scales.scale_statistics`. Each scale
votes for a distance near its own period. So the network never sees millimetres, and a patch that
is twice as large gets twice the distance.
"""

import math
from typing import NamedTuple

import kornia
import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor, nn

from headsmith.models.flex.scales import PERIODS_PX, STATISTICS, scale_statistics
from headsmith.schemas.training import DetectorShape

FINEST_MM_PER_PIXEL = 0.1
"""Finer patches are reduced to this, at which pores lie 4 to 20 pixels apart."""
LEAST_SIDE_PX = 16
TILE_PX = 256
"""A larger patch is cut into tiles, whose statistics are averaged."""
VOTE_GAIN = 0.3
"""How far a vote lies from its scale's period, in log units for each unit of the network's."""
DROPOUT = 0.1


class Pores(NamedTuple):
    distance_mm: Float[Tensor, " patch"]
    """Not clipped to the range of the simulator."""
    blend: Float[Tensor, " patch"]


class Votes(NamedTuple):
    log_distance_px: Float[Tensor, "patch scale"]
    blend: Float[Tensor, "patch scale"]
    logits: Float[Tensor, "patch scale"]
    """How likely it is that the pores lie at this scale."""

    def pooled(self) -> tuple[Float[Tensor, " patch"], Float[Tensor, " patch"]]:
        weights = self.logits.softmax(1)
        return (weights * self.log_distance_px).sum(1), (weights * self.blend).sum(1)


def grey_of(patches: UInt8[Tensor, "patch height width 3"]) -> Float[Tensor, "patch height width"]:
    return kornia.color.rgb_to_grayscale(patches.permute(0, 3, 1, 2).float() / 255)[:, 0]


class PoreDetector(nn.Module):
    means: Float[Tensor, "statistic 1"]
    spreads: Float[Tensor, "statistic 1"]
    """Of the training set's statistics."""

    def __init__(self, shape: DetectorShape) -> None:
        super().__init__()
        width = shape.width
        self.register_buffer("means", torch.zeros(STATISTICS, 1))
        self.register_buffer("spreads", torch.ones(STATISTICS, 1))
        self.stem = nn.Conv1d(STATISTICS, width, 3, padding=1)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.SiLU(),
                nn.Conv1d(width, width, 3, padding=reach, dilation=reach),
                nn.SiLU(),
                nn.Dropout(DROPOUT),
                nn.Conv1d(width, width, 1),
            )
            for reach in (2 ** (block % 3) for block in range(shape.blocks))
        )
        self.head = nn.Conv1d(width, 3, 1)

    def forward(
        self, patches: UInt8[Tensor | np.ndarray, "patch height width 3"], mm_per_pixel: float
    ) -> Pores:
        """For sRGB patches of any size and scale."""
        grey = grey_of(torch.asarray(patches, device=self.means.device, copy=True))
        factor = min(mm_per_pixel / FINEST_MM_PER_PIXEL, 1)
        if not factor * min(grey.shape[1:]) >= LEAST_SIDE_PX:
            raise ValueError(
                f"a patch of {[*grey.shape[1:]]} pixels of {mm_per_pixel} mm is too small"
            )
        if factor < 1:
            grey = nn.functional.interpolate(
                grey[:, None], scale_factor=factor, mode="bicubic", antialias=True
            )[:, 0]
        down, across = (math.ceil(side / TILE_PX) for side in grey.shape[1:])
        tiles = [tile for row in grey.tensor_split(down, 1) for tile in row.tensor_split(across, 2)]
        statistics = torch.stack([scale_statistics(tile) for tile in tiles]).mean(0)
        log_distance_px, blend = self.votes(statistics).pooled()
        return Pores(log_distance_px.exp() * mm_per_pixel / factor, blend)

    def votes(self, statistics: Float[Tensor, "patch statistic scale"]) -> Votes:
        features = self.stem((statistics - self.means) / self.spreads)
        for block in self.blocks:
            features = features + block(features)
        offsets, blend, logits = self.head(features).float().unbind(1)
        return Votes(PERIODS_PX.log().to(offsets) + VOTE_GAIN * offsets, blend.sigmoid(), logits)
