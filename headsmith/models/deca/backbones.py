"""Networks from a crop to a vector: the encoder's, and those that the identity loss compares by."""

from collections.abc import Callable, Sequence

import safetensors.torch
import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.errors import ModelError
from headsmith.models.training.perceptual import filter_features
from headsmith.models.training.resnet import ResNet
from headsmith.store.locations import Location

Pictures = Float[Tensor, "photo 3 size size"]
"""sRGB, from 0 to 1."""
Embedding = Callable[[Pictures], Float[Tensor, "photo feature"]]


class SmallBackbone(nn.Module):
    """Crops are aligned, so it keeps the place of each feature, and pools nothing."""

    def __init__(self, size_px: int, width: int) -> None:
        super().__init__()
        self.features = 4 * width
        self.layers = nn.Sequential(
            *_convolution(3, width, 4, 4),
            *_convolution(width, 2 * width, 3, 2),
            *_convolution(2 * width, 2 * width, 3, 1),
            *_convolution(2 * width, 2 * width, 3, 2),
            *_convolution(2 * width, width, 3, 1),
            nn.Flatten(),
            nn.Linear(width * (size_px // 16) ** 2, self.features),
        )

    def forward(self, pictures: Pictures) -> Float[Tensor, "photo feature"]:
        """In logarithms, the same shading looks the same on dark and on light skin."""
        return self.layers((pictures + 0.1).log_().add_(0.7))


def _convolution(inputs: int, outputs: int, kernel: int, stride: int) -> Sequence[nn.Module]:
    layer = nn.Conv2d(inputs, outputs, kernel, stride, kernel % 2, bias=False)
    return layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)


class PooledResNet(nn.Module):
    """The paper's ResNet-50."""

    def __init__(self) -> None:
        super().__init__()
        self.resnet = ResNet(50)
        self.features = self.resnet.channels[-1]

    def forward(self, pictures: Pictures) -> Float[Tensor, "photo feature"]:
        return self.resnet(pictures)[-1].mean((2, 3))


def identity_embedding(name: str, device: torch.device) -> Embedding:
    """See `DecaTraining.identity_features`."""
    if name == "filters":
        return _filtered
    if name == "resnet18":  # its later stages tell kinds of thing apart, not faces
        early = ResNet(18, stages=2)
        early.load_imagenet()
        early.to(device).eval().requires_grad_(False)
        return lambda pictures: early(pictures)[-1].flatten(1)
    network = PooledResNet()
    if name == "resnet50":
        network.resnet.load_imagenet()
    else:
        _load(network.resnet, Location.parse(name))
    return network.to(device).eval().requires_grad_(False)


def _filtered(pictures: Pictures) -> Float[Tensor, "photo feature"]:
    levels = filter_features(pictures.mean(1, keepdim=True))
    return torch.cat([level.flatten(1) for level in levels[1:]], dim=1)


def _load(network: ResNet, place: Location) -> None:
    try:
        weights = safetensors.torch.load(place.read() or b"")
        network.load_state_dict({name: weights[name] for name in network.state_dict()})
    except (safetensors.SafetensorError, KeyError, RuntimeError) as error:
        raise ModelError(
            f"identity_features: {place} is missing, or is not a ResNet-50 in safetensors with "
            "torchvision's names. The other choices are filters, resnet18 and resnet50."
        ) from error
