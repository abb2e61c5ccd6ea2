"""The pore detector: pore distance and blend from a patch (FLEX's equation 5).

A network that is convolutional along the row of scales reads `scales.scale_statistics`. Each scale
votes for a distance near its own period. So the network never sees millimetres, and a patch that
is twice as large gets twice the distance.
"""

from typing import NamedTuple

import kornia
import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor, nn

from headsmith.models.flex.scales import PERIODS_PX, STATISTICS, scale_statistics
from headsmith.schemas.training import DetectorShape

FIRST_MM_PER_PIXEL = 0.1
"""A finer patch is first looked at like this, with its pores 4 to 20 pixels apart."""
CANONICAL_PX = 9.0
LOOKS = 3
SETTLED = 0.06
"""No further look is taken for a smaller change of zoom than this share."""
MOST_ZOOM = 2.5
LEAST_ZOOMED_PX = 64
"""A patch is not shrunk below this side. Both limits lie within the training set."""
VIEW_PX = 176
"""A look takes in the middle of a larger patch: about 500 pores."""
LEAST_SIDE_PX = 16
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


def _zoomed(grey: Float[Tensor, "height width"], zoom: float) -> Float[Tensor, "1 rows columns"]:
    view = round(VIEW_PX / zoom)
    top, left = (max(side - view, 0) // 2 for side in grey.shape)
    middle = grey[None, None, top : top + view, left : left + view]
    return nn.functional.interpolate(middle, scale_factor=zoom, mode="bicubic", antialias=True)[0]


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
        greys = grey_of(torch.asarray(patches, device=self.means.device, copy=True))
        zoom = min(mm_per_pixel / FIRST_MM_PER_PIXEL, 1)
        if not zoom * min(greys.shape[1:]) >= LEAST_SIDE_PX:
            size = " x ".join(map(str, greys.shape[1:]))
            raise ValueError(f"a patch of {size} pixels of {mm_per_pixel} mm is too small")
        distances_px, blends = torch.stack([self._settled(grey, zoom) for grey in greys], dim=1)
        return Pores(distances_px * mm_per_pixel, blends)

    def _settled(self, grey: Float[Tensor, "height width"], zoom: float) -> Float[Tensor, "2"]:
        """The distance in the patch's own pixels, and the blend.

        Real skin has texture at every scale, and there one look leans towards what the network
        saw in training. So the patch is zoomed until its pores are found `CANONICAL_PX` apart:
        whatever its scale was, the last look is then at the same picture.
        """
        least = min(zoom, LEAST_ZOOMED_PX / min(grey.shape))
        for _ in range(LOOKS):
            log_seen_px, blend = self.votes(scale_statistics(_zoomed(grey, zoom))).pooled()
            distance_px = log_seen_px.exp() / zoom
            wanted = min(max(CANONICAL_PX / float(distance_px), least), MOST_ZOOM)
            if abs(wanted / zoom - 1) < SETTLED:
                break
            zoom = wanted
        return torch.cat([distance_px, blend])

    def votes(self, statistics: Float[Tensor, "patch statistic scale"]) -> Votes:
        features = self.stem((statistics - self.means) / self.spreads)
        for block in self.blocks:
            features = features + block(features)
        offsets, blend, logits = self.head(features).float().unbind(1)
        return Votes(PERIODS_PX.log().to(offsets) + VOTE_GAIN * offsets, blend.sigmoid(), logits)
