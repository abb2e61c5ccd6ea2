"""A perceptual distance in the form of LPIPS (Zhang et al. 2018), on features of one's choice."""

from collections.abc import Callable, Sequence

import kornia
import safetensors.torch
import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.errors import ModelError

Pictures = Float[Tensor, "picture 1 height width"]
Features = Callable[[Pictures], Sequence[Float[Tensor, "picture channel rows columns"]]]

RESNET = "timm/resnet18.a1_in1k"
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


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn1, self.bn2 = nn.BatchNorm2d(outputs), nn.BatchNorm2d(outputs)
        shortcut = [nn.Conv2d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm2d(outputs)]
        self.downsample = nn.Sequential(*shortcut[: 2 * (stride > 1)])

    def forward(self, x: Tensor) -> Tensor:
        return (self.bn2(self.conv2(self.bn1(self.conv1(x)).relu())) + self.downsample(x)).relu()


class ResNetFeatures(nn.Module):
    """The stem and first two stages of ResNet-18, under the names of its published weights."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(3, 64, 7, 2, 3, bias=False), nn.BatchNorm2d(64)
        self.layer1 = nn.Sequential(_Block(64, 64), _Block(64, 64))
        self.layer2 = nn.Sequential(_Block(64, 128), _Block(128, 128))

    def forward(self, pictures: Pictures) -> list[Tensor]:
        stem = self.bn1(self.conv1(pictures.expand(-1, 3, -1, -1))).relu()
        first = self.layer1(nn.functional.max_pool2d(stem, 3, 2, 1))
        return [stem, first, self.layer2(first)]


def named_features(name: str, device: torch.device) -> Features:
    """`filters` or `resnet18`. Both expect pictures with a mean of about 0 and a variance of 1."""
    if name == "filters":
        return filter_features
    from huggingface_hub import hf_hub_download

    try:
        weights = safetensors.torch.load_file(hf_hub_download(RESNET, "model.safetensors"))
    except Exception as error:  # the hub's client raises those of its HTTP library too
        raise ModelError(
            f"{RESNET} cannot be fetched from the Hugging Face hub ({type(error).__name__}). Run "
            f"`hf download {RESNET}` where there is a network, or use the features `filters`."
        ) from error
    network = ResNetFeatures()
    network.load_state_dict({name: weights[name] for name in network.state_dict()})
    return network.to(device).eval().requires_grad_(False)
