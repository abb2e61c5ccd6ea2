"""The detail encoder, and the decoder that takes a detail code and an expression (eq. 9)."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import interpolate, pixel_shuffle, pixel_unshuffle, silu

from headsmith.models.deca.detail.rendering import Maps
from headsmith.models.deca.detail.window import CELL_PX, MOTION_CHANNELS
from headsmith.models.training.resnet import ResNet
from headsmith.schemas.deca_detail import DetailShape

Codes = Float[Tensor, "photo code rows columns"]

USUAL_CONTRAST, USUAL_MOTION, USUAL_DEPTH_MM = 0.03, 0.2, 0.1
"""These bring the networks' inputs and outputs to about 1."""
PLACE_CHANNELS = 8
"""Learned for each cell, since a convolution cannot tell a cheek from a forehead."""
SEED_PX = 8
"""A code for the whole face is first unfolded to a map of this side."""


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, 3, stride, 1)
    nn.init.kaiming_normal_(layer.weight)
    return layer


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _convolution(width, width), nn.Conv2d(width, width, 1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(silu(self.first(x)))


class LocalEncoder(nn.Module):
    """It sees each place beside its mirror image, from which it can fill in a hidden side."""

    def __init__(self, shape: DetailShape) -> None:
        super().__init__()
        width, cells = shape.width, shape.size // CELL_PX
        self.fine = _convolution(2 * 4**2, width)
        self.coarse = _convolution(width, width, 2)
        self.place = nn.Parameter(torch.zeros(2 * width, cells, cells))
        self.code = nn.Sequential(_Residual(2 * width), nn.Conv2d(2 * width, shape.code_size, 1))

    def forward(self, contrast: Maps, bare: Maps) -> Codes:
        both = torch.cat([contrast / USUAL_CONTRAST, bare], 1)
        x = pixel_unshuffle(both, 4).contiguous(memory_format=torch.channels_last)
        x = silu(self.coarse(silu(self.fine(x))))
        return self.code(torch.cat([x, x.flip(-1)], 1) + self.place)


class ResNetEncoder(nn.Module):
    """The paper's: a ResNet-50 and two dense layers."""

    def __init__(self, shape: DetailShape) -> None:
        super().__init__()
        self.backbone = ResNet(50)
        self.code = nn.Sequential(
            nn.Linear(self.backbone.channels[-1], 1024), nn.ReLU(), nn.Linear(1024, shape.code_size)
        )

    def forward(self, contrast: Maps, bare: Maps) -> Codes:
        picture = (bare * contrast.exp() / 2).expand(-1, 3, -1, -1)
        return self.code(self.backbone(picture)[-1].mean((2, 3)))[..., None, None]


class DetailDecoder(nn.Module):
    def __init__(self, shape: DetailShape) -> None:
        super().__init__()
        self.shape, width, cells = shape, shape.width, shape.size // CELL_PX
        flat = shape.encoder != "local"
        channels = 2 * width if flat else shape.code_size
        self.unfold = nn.ConvTranspose2d(shape.code_size, channels, SEED_PX) if flat else None
        self.place = nn.Parameter(0.3 * torch.randn(1, PLACE_CHANNELS, cells, cells))
        self.person = _convolution(channels, 2 * width)
        # A gain as well as a shift, so that an expression can deepen or smooth the person's lines.
        self.expression = nn.Sequential(
            _convolution(MOTION_CHANNELS + PLACE_CHANNELS, width),
            nn.SiLU(),
            nn.Conv2d(width, 4 * width, 1),
        )
        self.coarse = nn.Sequential(
            _Residual(2 * width),
            _Residual(2 * width),
            nn.Conv2d(2 * width, width, 1),
        )
        self.fine = nn.Sequential(_convolution(width, width), nn.SiLU(), _Residual(width))
        self.depth = nn.Conv2d(width, 2**2, 3, padding=1)
        with torch.no_grad():
            for part in self.depth.parameters():
                part.mul_(0.1)

    def forward(self, codes: Codes, motion: Float[Tensor, "photo channel cells cells"]) -> Maps:
        """Millimetres along the normal."""
        if self.unfold:
            codes = interpolate(self.unfold(codes), motion.shape[2:], mode="bilinear")
        places = self.place.expand(len(codes), -1, -1, -1)
        told = torch.cat([motion / USUAL_MOTION, places], 1)
        told = told.contiguous(memory_format=torch.channels_last)
        gain, shift = self.expression(told).chunk(2, 1)
        x = self.coarse(2 * gain.sigmoid() * self.person(codes) + shift)
        x = self.fine(interpolate(x, scale_factor=2, mode="bilinear"))
        with torch.autocast(x.device.type, enabled=False):  # bf16's steps would show as slopes
            depth = pixel_shuffle(self.depth(x.float()), 2).contiguous()
            depth = interpolate(depth, scale_factor=2, mode="bilinear")
            return self.shape.deepest_mm * (depth * USUAL_DEPTH_MM / self.shape.deepest_mm).tanh()


class DetailNetworks(nn.Module):
    def __init__(self, shape: DetailShape) -> None:
        super().__init__()
        self.shape = shape
        self.encoder = LocalEncoder(shape) if shape.encoder == "local" else ResNetEncoder(shape)
        self.decoder = DetailDecoder(shape)
