"""Both get a picture times its valid mask, with the mask as a fourth channel (section 6)."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.models.gan.generator import GUIDE_CHANNELS, Stage
from headsmith.models.gan.layers import Convolution, Dense, Pictures, activated, doubled, halved
from headsmith.schemas.gan import FIRST_SIZE, FineShape, WholeShape

FINE_GAIN = 3.0
"""The finest detail is faint beside the rest, so it is also shown alone, and amplified."""


def masked(pictures: Pictures, masks: Pictures) -> Pictures:
    return torch.cat([pictures * masks, masks], dim=1)


class WholeDiscriminator(nn.Module):
    """It grows with the generator, and judges the whole picture and each part of a 4 x 4 grid."""

    def __init__(self, shape: WholeShape, conditions: int) -> None:
        super().__init__()
        self._sizes = shape.sizes
        channels = shape.channels
        self.read = nn.ModuleList(
            Convolution(4 + conditions, channels(size // 2), 4, 2) for size in self._sizes
        )
        self.shrink = nn.ModuleList(
            Convolution(channels(size // 2), channels(size // 4), 4, 2) for size in self._sizes[1:]
        )
        width, side = channels(FIRST_SIZE // 2), FIRST_SIZE // 2
        self.mix = Convolution(width + 1, width, 3)
        self.parts = nn.Parameter(torch.randn(width, side, side))
        self.hidden, self.whole = Dense(width * side**2, width), Dense(width, 1, gain=1)

    def forward(
        self, pictures: Pictures, conditions: Float[Tensor, "batch condition"], stage: Stage
    ) -> Float[Tensor, "batch verdict"]:
        """Each level also reads the picture at its own size, so none starts from nothing."""
        planes = conditions[..., None, None].expand(-1, -1, *pictures.shape[2:])
        pictures, top = torch.cat([pictures, planes], dim=1), self._sizes.index(stage.size)
        features = activated(self.read[top](pictures)) * (stage.fade if top else 1.0)
        for index in reversed(range(top)):
            pictures = halved(pictures)
            features = activated(self.shrink[index](features) + self.read[index](pictures))
        spread = (features.float().var(0, correction=0) + 1e-8).sqrt().mean()
        spread = spread.to(features).expand(len(features), 1, *features.shape[2:])
        features = activated(self.mix(torch.cat([features, spread], dim=1)))
        parts = (features * self.parts).sum(1).flatten(1) / len(self.parts) ** 0.5
        whole = self.whole(activated(self.hidden(features.flatten(1))))
        # The whole counts as much as its parts together.
        return torch.cat([whole.expand_as(parts), parts], dim=1).float()


class WindowDiscriminator(nn.Module):
    """It judges every patch of a window, and is shown where in the map the window lies."""

    def __init__(self, shape: FineShape) -> None:
        super().__init__()
        width = 2 * shape.channels
        self.read = Convolution(7 + GUIDE_CHANNELS, width, 4, 2)
        self.shrink = nn.ModuleList(
            [Convolution(width, 2 * width, 4, 2), Convolution(2 * width, 2 * width, 4, 2)]
        )
        self.judge = nn.ModuleList(Convolution(2 * width, 1, 1, gain=1) for _ in self.shrink)

    def forward(self, pictures: Pictures, guide: Pictures) -> Float[Tensor, "batch patch"]:
        fine = FINE_GAIN * (pictures[:, :3] - doubled(halved(pictures[:, :3])))
        features, verdicts = activated(self.read(torch.cat([pictures, fine, guide], dim=1))), []
        for shrink, judge in zip(self.shrink, self.judge, strict=True):
            features = activated(shrink(features))
            verdicts.append(judge(features).flatten(1))
        # The few large patches count as much as the many small ones.
        return torch.cat([verdicts[0], verdicts[1].repeat(1, 4)], dim=1).float()
