"""ResNets (He et al. 2016) without their classifier, under the names of the published weights."""

import safetensors.torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.errors import ModelError, UsageError

BLOCKS = {10: (1, 1, 1, 1), 18: (2, 2, 2, 2), 50: (3, 4, 6, 3), 101: (3, 4, 23, 3)}
"""In each of the four stages, by depth."""
PUBLISHED = {18: "timm/resnet18.a1_in1k", 50: "timm/resnet50.a1_in1k"}
FULL_WIDTH = 64
LEAST_BOTTLENECK_DEPTH = 50
IMAGENET_MEAN, IMAGENET_DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class _Block(nn.Module):
    def __init__(self, inputs: int, width: int, stride: int, bottleneck: bool) -> None:
        super().__init__()
        self.outputs = outputs = 4 * width if bottleneck else width
        layers = (
            [(inputs, width, 1, 1), (width, width, 3, stride), (width, outputs, 1, 1)]
            if bottleneck
            else [(inputs, width, 3, stride), (width, width, 3, 1)]
        )
        self._count = len(layers)
        for number, (before, after, size, step) in enumerate(layers, 1):
            convolution = nn.Conv2d(before, after, size, step, size // 2, bias=False)
            self.add_module(f"conv{number}", convolution)
            self.add_module(f"bn{number}", nn.BatchNorm2d(after))
        self.downsample = nn.Sequential()
        if stride > 1 or inputs != outputs:
            self.downsample.append(nn.Conv2d(inputs, outputs, 1, stride, bias=False))
            self.downsample.append(nn.BatchNorm2d(outputs))

    def forward(self, x: Tensor) -> Tensor:
        y = x
        for number in range(1, self._count + 1):
            y = getattr(self, f"bn{number}")(getattr(self, f"conv{number}")(y))
            y = y.relu_() if number < self._count else y
        return (y + self.downsample(x)).relu_()


class ResNet(nn.Module):
    """`width` is that of the stem, and `stages` how many of the four are kept."""

    def __init__(self, depth: int = 18, width: int = FULL_WIDTH, stages: int = 4) -> None:
        super().__init__()
        self.depth = depth
        self.conv1, self.bn1 = nn.Conv2d(3, width, 7, 2, 3, bias=False), nn.BatchNorm2d(width)
        self.channels = [width]
        """Of each map that `forward` gives."""
        for stage, count in enumerate(BLOCKS[depth][:stages]):
            blocks, inputs = [], self.channels[-1]
            for index in range(count):
                stride = 2 if stage > 0 and index == 0 else 1
                blocks.append(
                    _Block(inputs, width * 2**stage, stride, depth >= LEAST_BOTTLENECK_DEPTH)
                )
                inputs = blocks[-1].outputs
            self.add_module(f"layer{stage + 1}", nn.Sequential(*blocks))
            self.channels.append(inputs)

    def forward(self, pictures: Float[Tensor, "picture 3 height width"]) -> list[Tensor]:
        """From sRGB in 0 to 1, the stem's map at half the size and then each stage's."""
        mean, deviation = pictures.new_tensor([IMAGENET_MEAN, IMAGENET_DEVIATION])[..., None, None]
        return self.of_scores((pictures - mean) / deviation)

    def of_scores(self, scores: Float[Tensor, "picture 3 height width"]) -> list[Tensor]:
        """The same, from pictures that have a mean of about 0 and a variance of 1."""
        maps = [self.bn1(self.conv1(scores)).relu_()]
        x = nn.functional.max_pool2d(maps[0], 3, 2, 1)
        for stage in range(1, len(self.channels)):
            x = getattr(self, f"layer{stage}")(x)
            maps.append(x)
        return maps

    def load_imagenet(self, otherwise: str = "") -> None:
        """Start from the weights on the Hugging Face hub. `otherwise` is a remedy without them."""
        from huggingface_hub import hf_hub_download

        if self.depth not in PUBLISHED or self.channels[0] != FULL_WIDTH:
            raise UsageError(f"ImageNet weights need a depth of 18 or 50 and width {FULL_WIDTH}.")
        name = PUBLISHED[self.depth]
        try:
            weights = safetensors.torch.load_file(hf_hub_download(name, "model.safetensors"))
        except Exception as error:  # the hub's client raises those of its HTTP library too
            other = f", or {otherwise}" if otherwise else ""
            raise ModelError(
                f"{name} cannot be fetched from the Hugging Face hub ({type(error).__name__}). "
                f"Run `hf download {name}` where there is a network{other}."
            ) from error
        self.load_state_dict({key: weights[key] for key in self.state_dict()})
