"""What the pore detector sees of a patch: the same statistics at each of a row of scales.

Enlarging the patch only shifts them along the row, and they mean the same for any size of patch.
"""

import functools
import math

import kornia
import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.models.flex.curvature import curvature_statistics

SCALES_PER_OCTAVE = 4
PERIODS_PX = 2.3 * 2 ** (torch.arange(17) / SCALES_PER_OCTAVE)
BLUR_SHARE = 0.24
"""At each scale, pits are sought after a blur of this share of its period."""
HIGH_PASS_PX = 4.0
"""The standard deviation of the blur that is taken away."""
THRESHOLD = -0.8
"""Darker than this, in standard deviations of the high-pass image, may be a pore."""
SECTORS = 8
STATISTICS = 57
"""At each scale: 24 of the spectra, 9 of the curvature, and 24 of its peaks."""
TINY = 1e-6

Planes = Float[Tensor, "patch height width"]


def detector_inputs(grey: Planes) -> Float[Tensor, "patch 3 height width"]:
    """The grey, high-pass and thresholded patch, free of exposure and contrast."""
    size = 2 * round(2 * HIGH_PASS_PX) + 1
    grey = grey[:, None]
    high = grey - kornia.filters.gaussian_blur2d(grey, size, (HIGH_PASS_PX,) * 2, "replicate")
    contrast = 1.25 * high.abs().mean((2, 3), keepdim=True) + 1e-4
    high = high / contrast
    # tanh, so that one hair or glint does not drown the pores.
    planes = [(grey - grey.mean((2, 3), keepdim=True)) / contrast, 1.5 * (high / 1.5).tanh()]
    return torch.cat([*planes, (high < THRESHOLD).float()], dim=1)


def scale_statistics(grey: Planes) -> Float[Tensor, "patch statistic scale"]:
    inputs = detector_inputs(grey)
    pits = [_pit_statistics(inputs[:, 0], BLUR_SHARE * period) for period in PERIODS_PX.tolist()]
    return torch.cat([_spectra(inputs), torch.stack(pits, dim=-1)], dim=1)


def _spectra(inputs: Float[Tensor, "patch 3 height width"]) -> Float[Tensor, "patch 24 scale"]:
    """Log power in two rings a scale: over all directions, and in the weakest, middling and
    strongest. Furrows fill only some directions, and pores all."""
    height, width = inputs.shape[2:]
    down, across = (
        (torch.linspace(0, math.pi, side + 2)[1:-1].sin() * 2).clamp(max=1) ** 2
        for side in (height, width)
    )
    window = (down[:, None] * across).to(inputs)
    centred = inputs - (inputs * window).sum((2, 3), keepdim=True) / window.sum()
    waves = torch.view_as_real(torch.fft.rfft2(centred * window / window.norm())).flatten(2, 3)
    power = waves[..., 0] ** 2 + waves[..., 1] ** 2

    y, x = torch.meshgrid(torch.fft.fftfreq(height), torch.fft.rfftfreq(width), indexing="ij")
    frequencies = torch.hypot(x, y).flatten()[:, None]
    step = 2 ** (0.5 / SCALES_PER_OCTAVE)
    centres = 1 / torch.cat([PERIODS_PX / step, PERIODS_PX])
    # No ring is narrower than the spectrum's own grid.
    widths = (centres * (step - 1)).clamp(min=1 / min(height, width))
    rings = (1 - (frequencies - centres).abs() / widths).clamp(min=0).to(inputs)
    turns = 2 * torch.atan2(y, x).flatten() - torch.arange(SECTORS)[:, None] * math.tau / SECTORS
    sectors = (6 * (turns.cos() - 1)).exp().to(inputs)
    sums = torch.stack([(power * sector) @ rings for sector in sectors], dim=2)
    ranked = (sums / (sectors @ rings) + TINY).log().sort(2)[0]
    mean = ranked.logsumexp(2, keepdim=True)
    own = torch.cat([mean, ranked[:, :, [0, SECTORS // 2, -1]] - mean], dim=2)
    return own.reshape(len(inputs), -1, len(PERIODS_PX))


@functools.lru_cache(maxsize=256)
def _blurring(side: int, blur_px: float) -> Float[Tensor, "sample pixel"]:
    """A Gaussian blur that is sampled once a standard deviation, so all scales look alike."""
    count = max(round(side / blur_px), 6)
    places = (torch.arange(count) + 0.5) * side / count - 0.5
    squares = ((places[:, None] - torch.arange(side)) / max(blur_px, 0.55)) ** 2
    return nn.functional.normalize((-squares / 2).exp() * (squares < 25), p=1, dim=1)


def _pit_statistics(grey: Planes, blur_px: float) -> Float[Tensor, "patch statistic"]:
    rows, columns = (_blurring(side, blur_px).to(grey) for side in grey.shape[1:])
    return curvature_statistics(rows @ grey @ columns.T)
