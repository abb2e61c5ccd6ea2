"""The first three stages of ResNet-18, as a judge of how alike two textures look.

It is also an example of a feature extractor:
`recovery.features = "benchmarks.support.flex_resnet:features"`.
The weights are downloaded from Hugging Face.
"""

from collections.abc import Callable

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional

REPOSITORY = "timm/resnet18.a1_in1k"


def features() -> Callable[[Tensor], list[Tensor]]:
    """From [picture 1 height width] of about unit variance to four layers of features."""
    weights = load_file(hf_hub_download(REPOSITORY, "model.safetensors"))

    def normed(values: Tensor, kernel: str, norm: str, stride: int = 1) -> Tensor:
        taps = weights[f"{kernel}.weight"].to(values.device)
        values = functional.conv2d(values, taps, stride=stride, padding=taps.shape[-1] // 2)
        names = ("running_mean", "running_var", "weight", "bias")
        return functional.batch_norm(values, *(weights[f"{norm}.{n}"].to(taps) for n in names))

    def block(values: Tensor, name: str, stride: int) -> Tensor:
        inner = normed(values, f"{name}.conv1", f"{name}.bn1", stride).relu()
        if stride > 1:
            values = normed(values, f"{name}.downsample.0", f"{name}.downsample.1", stride)
        return (values + normed(inner, f"{name}.conv2", f"{name}.bn2")).relu()

    def extract(pictures: Tensor) -> list[Tensor]:
        layers = [normed(pictures.expand(-1, 3, -1, -1), "conv1", "bn1", stride=2).relu()]
        values = torch.max_pool2d(layers[0], 3, stride=2, padding=1)
        for stage, stride in ((1, 1), (2, 2), (3, 2)):
            values = block(block(values, f"layer{stage}.0", stride), f"layer{stage}.1", 1)
            layers.append(values)
        return layers

    return extract
