"""A perceptual distance in the form of LPIPS (Zhang et al. 2018), on features of one's choice."""

from collections.abc import Callable, Sequence

import kornia
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.training.resnet import ResNet

Pictures = Float[Tensor, "picture 1 height width"]
Features = Callable[[Pictures], Sequence[Float[Tensor, "picture channel rows columns"]]]

FAINT = 0.1
"""Features shorter than this are not stretched to a length of 1."""


def perceptual_distance(features: Features, pictures: Pictures, targets: Pictures) -> Tensor:
    """The mean squared distance between features of unit length, with no learned weights."""

    def unit(layer: Tensor) -> Tensor:
        return layer * (layer.square().sum(1, keepdim=True) + FAINT**2).rsqrt()

    pairs = zip(features(pictures), features(targets), strict=True)
    return torch.stack([(unit(a) - unit(b)).square().sum(1).mean() for a, b in pairs]).mean()


def filter_features(pictures: Pictures) -> list[Tensor]:
    """First and second derivatives at three scales, which need no download."""
    return [
        torch.cat([kornia.filters.spatial_gradient(level, order=n)[:, 0] for n in (1, 2)], dim=1)
        for level in kornia.geometry.build_pyramid(pictures, 3)
    ]


def named_features(name: str, device: torch.device) -> Features:
    """`filters` or `resnet18`. Both expect pictures with a mean of about 0 and a variance of 1."""
    if name == "filters":
        return filter_features
    network = ResNet(18, stages=2)
    network.load_imagenet(otherwise="use the features `filters`")
    network.to(device).eval().requires_grad_(False)
    return lambda pictures: network.of_scores(pictures.expand(-1, 3, -1, -1))
