"""Layers and resampling that the generator and the discriminator share."""

import math
from collections.abc import Sequence

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn import functional

Pictures = Float[Tensor, "batch channel size size"]
Corners = Int[Tensor, "batch 2"]
"""The row and column of each window's top left texel."""

LEAK = 0.2


class Convolution(nn.Module):
    """With an equalised learning rate (Karras et al. 2018, section 4.1)."""

    def __init__(
        self, inputs: int, outputs: int, kernel: int, stride: int = 1, gain: float = math.sqrt(2)
    ) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs, kernel, kernel))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self._scale, self._stride = gain / math.sqrt(inputs * kernel**2), stride
        self._padding = (kernel - 1) // 2

    def forward(self, pictures: Pictures) -> Pictures:
        pictures = pictures.contiguous(memory_format=torch.channels_last)
        weight = self.weight * self._scale
        return functional.conv2d(pictures, weight, self.bias, self._stride, self._padding)


class Doubling(Convolution):
    """Repeats each texel and convolves with 3 x 3, as one transposed convolution."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3)

    def forward(self, pictures: Pictures) -> Pictures:
        pictures = pictures.contiguous(memory_format=torch.channels_last)
        weight = functional.pad(self.weight.transpose(0, 1) * self._scale, (1, 1, 1, 1))
        weight = weight[..., 1:, :] + weight[..., :-1, :]
        weight = weight[..., 1:] + weight[..., :-1]
        return functional.conv_transpose2d(pictures, weight, self.bias, stride=2, padding=1)


class Dense(nn.Module):
    """With an equalised learning rate."""

    def __init__(self, inputs: int, outputs: int, gain: float = math.sqrt(2)) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self._scale = gain / math.sqrt(inputs)

    def forward(self, values: Float[Tensor, "batch inputs"]) -> Float[Tensor, "batch outputs"]:
        return functional.linear(values * self._scale, self.weight, self.bias)


def activated(values: Tensor) -> Tensor:
    return functional.leaky_relu_(values, LEAK)


def doubled(pictures: Pictures) -> Pictures:
    return functional.interpolate(pictures, scale_factor=2, mode="bilinear")


def halved(pictures: Pictures) -> Pictures:
    return functional.avg_pool2d(pictures, 2)


def resized(pictures: Pictures, size: int) -> Pictures:
    """Averaged when it shrinks, and bilinear when it grows."""
    if pictures.shape[-1] % size == 0:
        return functional.avg_pool2d(pictures, pictures.shape[-1] // size)
    if size < pictures.shape[-1]:
        return functional.adaptive_avg_pool2d(pictures, size)
    return functional.interpolate(pictures, size=size, mode="bilinear")


def masked_resized(pictures: Pictures, masks: Pictures, size: int) -> tuple[Pictures, Pictures]:
    """No invalid texel has a say in the result. A texel stays valid if most of it was."""
    shares = resized(masks, size)
    valid = (shares > 0.5).to(pictures.dtype)
    return resized(pictures * masks, size) / shares.clamp(min=0.5) * valid, valid


def windows(pictures: Pictures | Sequence[Tensor], corners: Corners, size: int) -> Pictures:
    """One window from each picture, or all from the only one."""
    each = [pictures[0]] * len(corners) if len(pictures) == 1 else list(pictures)
    return torch.stack(
        [
            picture[:, row : row + size, column : column + size]
            for picture, (row, column) in zip(each, corners.tolist(), strict=True)
        ]
    )
