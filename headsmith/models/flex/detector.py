"""The pore detector: pore distance and blend from a patch (FLEX's equation 5).

One small convolutional network looks at each level of an image pyramid. Every cell votes for a
distance in its own level's pixels, and says how much its vote should count. So the network never
sees millimetres, and a patch that is twice as large gets twice the distance.
"""

from typing import NamedTuple

import kornia
import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor, nn

from headsmith.schemas.training import DetectorShape

LEVELS = 3
FINEST_MM_PER_PIXEL = 0.1
"""Finer patches are reduced to this, at which pores lie 4 to 20 pixels apart."""
USUAL_DISTANCE_PX = 4.5
"""What a cell votes for before training."""
HIGH_PASS_PX = 2.5
"""The standard deviation of the blur that is taken away."""
THRESHOLD = -0.8
"""Darker than this, in standard deviations of the high-pass image, may be a pore."""
LEAST_CONTRAST = 0.002
"""Half a grey level. A flatter patch is not amplified further."""


class Pores(NamedTuple):
    distance_mm: Float[Tensor, " patch"]
    """Not clipped to the range of the simulator."""
    blend: Float[Tensor, " patch"]


class Votes(NamedTuple):
    """Of the cells of all levels."""

    log_distance_px: Float[Tensor, "patch cell"]
    blend: Float[Tensor, "patch cell"]
    weights: Float[Tensor, "patch cell"]
    """They sum to 1."""

    def pooled(self) -> tuple[Float[Tensor, " patch"], Float[Tensor, " patch"]]:
        return (self.weights * self.log_distance_px).sum(1), (self.weights * self.blend).sum(1)


def grey_of(
    patches: UInt8[Tensor, "patch height width 3"],
) -> Float[Tensor, "patch 1 height width"]:
    return kornia.color.rgb_to_grayscale(patches.permute(0, 3, 1, 2).float() / 255)


def detector_inputs(
    grey: Float[Tensor, "patch 1 height width"],
) -> Float[Tensor, "patch 3 height width"]:
    """The grey, high-pass and thresholded patch, free of exposure and contrast."""
    size = 2 * round(2 * HIGH_PASS_PX) + 1
    blurred = kornia.filters.gaussian_blur2d(grey, size, (HIGH_PASS_PX, HIGH_PASS_PX), "replicate")
    high = grey - blurred
    # The mean of magnitudes, and then asinh, so that one hair or glint does not drown the pores.
    contrast = (1.25 * high.abs().mean((2, 3), keepdim=True)).clamp(min=LEAST_CONTRAST)
    centred = (grey - grey.mean((2, 3), keepdim=True)) / (4 * contrast)
    dark = (high < THRESHOLD * contrast).float()
    return torch.cat([centred.tanh(), (high / contrast).asinh(), dark - 0.2], dim=1)


def reduced(grey: Float[Tensor, "patch 1 height width"], factor: float) -> Tensor:
    return nn.functional.interpolate(
        grey, scale_factor=1 / factor, mode="bicubic", antialias=True, recompute_scale_factor=False
    )


class PoreDetector(nn.Module):
    def __init__(self, shape: DetectorShape) -> None:
        super().__init__()
        width = shape.width
        self.stem = nn.Sequential(
            nn.Conv2d(3, width // 2, 4, stride=2, padding=1),
            nn.ReLU(),
            nn.Conv2d(width // 2, width, 4, stride=2, padding=1),
        )
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.ReLU(),
                nn.Conv2d(width, width, 3, padding=1),
                nn.ReLU(),
                nn.Conv2d(width, width, 3, padding=1),
            )
            for _ in range(shape.blocks)
        )
        self.context = nn.Linear(width, 2 * width)
        self.cell = nn.Linear(width, 2 * width)
        self.head = nn.Linear(2 * width, 3)

    def forward(
        self, patches: UInt8[Tensor | np.ndarray, "patch height width 3"], mm_per_pixel: float
    ) -> Pores:
        """For sRGB patches of any size from 16 pixels."""
        grey = grey_of(torch.as_tensor(patches, device=self.head.weight.device))
        if mm_per_pixel < FINEST_MM_PER_PIXEL:
            grey = reduced(grey, FINEST_MM_PER_PIXEL / mm_per_pixel)
        log_distance_px, blend = self.votes(grey).pooled()
        return Pores(log_distance_px.exp() * max(mm_per_pixel, FINEST_MM_PER_PIXEL), blend)

    def votes(self, grey: Float[Tensor, "patch 1 height width"]) -> Votes:
        levels = []
        for level in range(LEVELS):
            with torch.autocast(grey.device.type, enabled=False):
                grey = reduced(grey, 2) if level else grey
                inputs = detector_inputs(grey).contiguous(memory_format=torch.channels_last)
            features = self.stem(inputs)
            for block in self.blocks:
                features = features + block(features)
            cells = features.relu().flatten(2).mT
            hidden = (self.cell(cells) + self.context(cells.mean(1, keepdim=True))).relu()
            # A coarse cell stands for four fine ones.
            shifts = [np.log(USUAL_DISTANCE_PX * 2**level), 0, np.log(4**level)]
            with torch.autocast(grey.device.type, enabled=False):
                levels.append(self.head(hidden.float()) + grey.new_tensor(shifts))
            if min(grey.shape[2:]) < 16:
                break
        log_distance_px, blend, say = torch.cat(levels, dim=1).unbind(-1)
        return Votes(log_distance_px, blend.sigmoid(), say.softmax(1))
