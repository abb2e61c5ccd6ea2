"""From a latent to a standardised picture, one level after another.

Whole levels add their own picture to the enlarged sum of those before. The levels beyond them
are convolutional, so they can be trained on windows, and add only what is finer than their input.
"""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.models.gan.layers import (
    Convolution,
    Corners,
    Dense,
    Doubling,
    Pictures,
    activated,
    doubled,
    halved,
    resized,
    windows,
)
from headsmith.schemas.gan import FIRST_SIZE, FineShape, WholeShape

Guides = dict[int, Float[Tensor, "1 4 size size"]]
"""What tells the fine levels where they are, at each size from the whole levels' own."""

STYLE_WIDTH = 128
GUIDE_CHANNELS = 4
FIRST_SYMMETRY = 0.4
"""How far features start towards their mirror image. At 0.5 they would be symmetric."""


@dataclass(frozen=True)
class Stage:
    """How far the networks have grown."""

    size: int
    fade: float = 1.0
    """The weight of the newest level."""

    def weight(self, size: int) -> float:
        return self.fade if size == self.size else 1.0


class WholeLevels(nn.Module):
    def __init__(self, shape: WholeShape, conditions: int, symmetric: bool) -> None:
        super().__init__()
        self.mapping = nn.ModuleList(
            [Dense(shape.latent + conditions, STYLE_WIDTH), Dense(STYLE_WIDTH, STYLE_WIDTH)]
        )
        self.first = Dense(STYLE_WIDTH, shape.channels(FIRST_SIZE) * (FIRST_SIZE // 2) ** 2)
        self.sizes = shape.sizes
        self.levels = nn.ModuleList(_WholeLevel(shape, size, symmetric) for size in shape.sizes)
        self.linear: Float[Tensor, "rank_and_condition 3 size size"]
        rows = shape.linear_rank + conditions
        self.register_buffer("linear", torch.zeros(rows, 3, shape.size, shape.size))

    def forward(
        self,
        latents: Float[Tensor, "batch latent_and_condition"],
        stage: Stage,
        random: torch.Generator | None = None,
    ) -> Pictures:
        """`random` draws the grain, on the CPU."""
        style = latents
        for layer in self.mapping:
            style = activated(layer(style))
        features = activated(self.first(style)).unflatten(1, (-1, FIRST_SIZE // 2, FIRST_SIZE // 2))
        picture = torch.zeros_like(features[:, :3], dtype=torch.float32)
        for size, level in zip(self.sizes, self.levels, strict=True):
            if size <= stage.size:
                features, added = level(features, style, random)
                picture = doubled(picture) + added * stage.weight(size)
        if len(self.linear):
            linear = torch.tensordot(latents[:, -len(self.linear) :], self.linear, dims=1)
            picture = picture + resized(linear.float(), stage.size)
        return picture


class _WholeLevel(nn.Module):
    """Convolutions do not know where they are, so the level learns a map that tells them."""

    def __init__(self, shape: WholeShape, size: int, symmetric: bool) -> None:
        super().__init__()
        channels, self.size = shape.channels(size), size
        self.enlarge = Doubling(shape.channels(max(FIRST_SIZE, size // 2)), channels)
        self.place = nn.Parameter(torch.zeros(1, size, size, channels))
        self.grain = nn.Parameter(torch.zeros(1, channels))
        self.style = Dense(STYLE_WIDTH, 2 * channels, gain=0.3)
        self.refine = Convolution(channels, channels, 3)
        symmetry = torch.full((channels, 1, 1), FIRST_SYMMETRY)
        self.symmetry = nn.Parameter(symmetry) if symmetric and size < shape.size else None
        self.paint = Convolution(channels, 3, 1, gain=0.15)

    def forward(
        self, features: Pictures, style: Tensor, random: torch.Generator | None
    ) -> tuple[Pictures, Pictures]:
        features = self.enlarge(features)
        noise = torch.randn(len(features), self.size, self.size, 1, generator=random).to(features)
        features = features + (noise @ self.grain + self.place.to(noise)).permute(0, 3, 1, 2)
        gain, shift = self.style(style)[..., None, None].chunk(2, dim=1)
        features = activated(self.refine(activated(torch.addcmul(shift, features, 1 + gain))))
        if self.symmetry is not None:
            features = torch.lerp(features, features.flip(3), self.symmetry.to(features))
        return features, self.paint(features).float()


class FineLevels(nn.Module):
    def __init__(self, shape: FineShape, first_size: int) -> None:
        super().__init__()
        self._side, width = first_size, 2 * shape.channels
        self.sizes = [first_size << n for n in range(1, (shape.size // first_size).bit_length())]
        self.read = Convolution(4 + GUIDE_CHANNELS, width, 3)
        self.place = nn.Parameter(torch.zeros(1, width, self._side, self._side))
        self.mix = Convolution(width, width, 3)
        widths = [width] * len(self.sizes) + [shape.channels]
        self.levels = nn.ModuleList(map(_FineLevel, widths, widths[1:]))

    def forward(
        self,
        picture: Pictures,
        guides: Guides,
        stage: Stage,
        corners: Corners | None = None,
        random: torch.Generator | None = None,
    ) -> Pictures:
        """With `corners`, which count the stage's texels, `picture` is those windows alone."""
        span = picture.shape[-1] * stage.size // self._side

        def seen(whole: Pictures) -> Pictures:
            shrink = stage.size // whole.shape[-1]
            if corners is None:
                return whole.expand(len(picture), -1, -1, -1)
            return windows(whole, corners // shrink, span // shrink)

        def context(size: int) -> Pictures:
            noise = torch.randn(len(picture), 1, *picture.shape[2:], generator=random).to(picture)
            return torch.cat([picture, seen(guides[size]), noise], dim=1)

        features = self.read(context(self._side))
        features = activated(self.mix(activated(features + seen(self.place).to(features))))
        for size, level in zip(self.sizes, self.levels, strict=True):
            if size <= stage.size:
                coarse, picture = picture, doubled(picture)
                features, added = level(features, context(size))
                picture = picture + added * stage.weight(size)
                picture = picture + doubled(coarse - halved(picture))
        return picture


class _FineLevel(nn.Module):
    def __init__(self, inputs: int, channels: int) -> None:
        super().__init__()
        self.enlarge = Doubling(inputs, channels)
        self.context = Convolution(4 + GUIDE_CHANNELS, channels, 1, gain=1)
        self.refine = Convolution(channels, channels, 3)
        self.paint = Convolution(channels, 3, 1, gain=0.3)

    def forward(self, features: Pictures, context: Pictures) -> tuple[Pictures, Pictures]:
        features = activated(self.refine(activated(self.enlarge(features) + self.context(context))))
        return features, self.paint(features).float()
