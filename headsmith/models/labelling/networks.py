"""The dense landmark regressor, and the U-Net for normals (Raman et al. 2022, section 5)."""

import itertools

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn import functional

from headsmith.models.labelling.augmentation import Pictures, unit
from headsmith.models.synth.points import DENSE_COUNT, DENSE_MIRROR, IBUG
from headsmith.models.training.resnet import ResNet
from headsmith.schemas.labelling import LandmarkShape, NetworkShape

Dense = Float[Tensor, "picture dense 2"]
"""As shares of the crop's side, from its top left corner."""
Heatmaps = Float[Tensor, "picture dense cell"]
"""Log-probabilities over a square grid, row by row."""

CELL_PX = 8
"""A heatmap's cell, as the ResNet's second stage has it."""
PRIOR_SPREAD = 0.1
"""Of the crop's side: how far from its mean place a point is looked for at first."""
LEVEL, CONTRAST, LEAST_CONTRAST = 0.45, 0.225, 0.02


class LandmarkNetwork(nn.Module):
    """From a crop to the dense points. `translated` leads from those to the 68."""

    mean_points: Tensor
    """Over the training crops."""
    translation: Tensor
    """Corrections to the dense set's own 68 points: a row for each dense coordinate's distance
    from its mean, and last a constant."""

    def __init__(self, shape: LandmarkShape) -> None:
        super().__init__()
        self.shape, self.encoder = shape, ResNet(shape.depth, shape.width, shape.stages)
        channels = self.encoder.channels
        if shape.readout == "heatmaps":
            width = 2 * shape.width
            self.sideways = nn.ModuleList(nn.Conv2d(own, width, 1) for own in channels[2:])
            self.mixing = _convolutions(width, width)
        else:
            width = channels[-1]
        outputs = DENSE_COUNT * (1 if shape.readout == "heatmaps" else 2)
        self.readout = nn.Linear(width, outputs, bias=False)
        nn.init.zeros_(self.readout.weight)
        self.register_buffer("mean_points", torch.full((DENSE_COUNT, 2), 0.5))
        self.register_buffer("translation", torch.zeros(2 * DENSE_COUNT + 1, 68, 2))
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(
        self, pictures: Pictures, chosen: Int[Tensor, "picture some"] | None = None
    ) -> tuple[Dense, Heatmaps | None]:
        """Every point, or the chosen of each picture."""
        if chosen is None:
            chosen = torch.arange(DENSE_COUNT, device=pictures.device)[None]
        maps = self.encoder(_levelled(pictures))
        if self.shape.readout == "linear":
            offsets = self.readout(maps[-1].mean((2, 3))).float().unflatten(1, (-1, 2))
            points = self.mean_points + PRIOR_SPREAD * offsets
            return points.take_along_dim(chosen[..., None], 1), None
        merged = self.sideways[-1](maps[-1])
        for index in reversed(range(len(self.sideways) - 1)):
            merged = functional.interpolate(merged, scale_factor=2, mode="bilinear")
            merged = merged + self.sideways[index](maps[index + 2])
        logits = functional.embedding(chosen, self.readout.weight) @ self.mixing(merged).flatten(2)
        with torch.autocast(pictures.device.type, enabled=False):
            cells = _cell_centres(self.shape.size // CELL_PX, pictures.device)
            prior = (self.mean_points @ cells.T - cells.square().sum(1) / 2) / PRIOR_SPREAD**2
            heatmaps = functional.embedding(chosen, prior).add(logits).log_softmax(-1)
            return (cells.T @ heatmaps.exp().mT).mT, heatmaps

    def both_ways(self, pictures: Pictures) -> Dense:
        """The mean of the answers for the crop and its mirror image."""
        straight, mirrored = self(torch.cat([pictures, pictures.flip(-1)]))[0].chunk(2)
        x, y = mirrored[:, list(DENSE_MIRROR)].unbind(-1)
        return (straight + torch.stack([1 - x, y], -1)) / 2

    def translated(self, dense: Dense) -> Float[Tensor, "picture 68 2"]:
        changes = torch.tensordot((dense - self.mean_points).flatten(1), self.translation[:-1], 1)
        return dense[:, IBUG] + changes + self.translation[-1]


class NormalNetwork(nn.Module):
    """From a crop to unit normals, and the log-odds that each pixel shows the face."""

    def __init__(self, shape: NetworkShape) -> None:
        super().__init__()
        self.shape, self.encoder = shape, ResNet(shape.depth, shape.width, shape.stages)
        *skips, deepest = [3, *self.encoder.channels]
        widths = [max(8, shape.width * 2**level // 4) for level in range(len(skips))]
        self.decoder = nn.ModuleList(
            _convolutions(below + skip, width)
            for skip, (width, below) in zip(
                skips, itertools.pairwise([*widths, deepest]), strict=True
            )
        )
        self.readout = nn.Conv2d(widths[0], 4, 1)
        self.readout.bias = nn.Parameter(torch.tensor([0.0, 0.0, -1.0, 0.0]))  # at the camera
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, pictures: Pictures) -> tuple[Pictures, Float[Tensor, "picture size size"]]:
        pictures = _levelled(pictures)
        maps: list[Tensor] = [pictures, *self.encoder(pictures)]
        *skips, x = maps
        for stage, skip in zip(reversed(self.decoder), reversed(skips), strict=True):
            x = stage(torch.cat([functional.interpolate(x, scale_factor=2), skip.to(x.dtype)], 1))
        x = self.readout(x).float().contiguous()
        return unit(x[:, :3]), x[:, 3]

    def both_ways(self, pictures: Pictures) -> tuple[Pictures, Tensor]:
        """The mean of the answers for the crop and its mirror image."""
        (normals, odds), (mirrored, other_odds) = self(pictures), self(pictures.flip(-1))
        mirrored = mirrored.flip(-1) * mirrored.new_tensor([-1, 1, 1])[:, None, None]
        return unit(normals + mirrored), (odds + other_odds.flip(-1)) / 2


def _convolutions(inputs: int, outputs: int) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def _cell_centres(count: int, device: torch.device) -> Float[Tensor, "cell 2"]:
    steps = (torch.arange(count, device=device) + 0.5) / count
    return torch.cartesian_prod(steps, steps).flip(-1)


def _levelled(pictures: Pictures) -> Pictures:
    """With one brightness and contrast in the middle, so that skin tone and exposure drop out."""
    quarter = pictures.shape[-1] // 4
    middle = pictures[..., quarter:-quarter:2, quarter:-quarter:2]
    mean = middle.mean((2, 3), keepdim=True)
    spread = (middle - mean).square().mean((1, 2, 3), keepdim=True).sqrt() + LEAST_CONTRAST
    # The soft limit keeps a bright wall behind a dark face from swamping the features.
    scores = ((pictures - mean) / (3 * spread)).tanh_()
    return scores.mul_(3 * CONTRAST).add_(LEVEL).contiguous(memory_format=torch.channels_last)
