"""Batches of crops from examples: as they are, or shaken, mirrored and recoloured."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Bool, Float, UInt8
from torch import Tensor
from torch.nn import functional

from headsmith.models.labelling.framing import ROOM
from headsmith.schemas.labelling import Augmentation

Pictures = Float[Tensor, "picture 3 size size"]

# The largest changes at a `colour` of 1. The first three are logarithms of factors.
GAMMA = 0.4
TINT = 0.15
SHADING = 0.35
SATURATION = 0.6
SHARPENING = 1.2
NOISE = 0.03
GREY_SHARE = 0.1
SHADING_CELLS = 5


@dataclass(frozen=True)
class Crops:
    """Where each crop lies in its example. Both run from -1 to 1."""

    matrices: Float[Tensor, "picture 2 3"]
    """From a place in the crop to its place in the example."""

    @classmethod
    def centred(cls, count: int, device: torch.device) -> Self:
        return cls(torch.eye(2, 3, device=device).expand(count, 2, 3) / ROOM)

    @classmethod
    def shaken(
        cls,
        count: int,
        most: Augmentation,
        device: torch.device,
        generator: torch.Generator | None = None,
    ) -> Self:
        """Half of them are mirrored."""
        draws = torch.rand(6, count, generator=generator) * 2 - 1
        right, down, zoom, turn, stretch, side = draws
        angle = turn * math.radians(most.turn_deg)
        width = (zoom * most.zoom + stretch * most.stretch / 2).exp().copysign(side)
        height = (zoom * most.zoom - stretch * most.stretch / 2).exp()
        first = [width * angle.cos(), -height * angle.sin(), 2 * right * most.shift]
        second = [width * angle.sin(), height * angle.cos(), 2 * down * most.shift]
        return cls(torch.stack([*first, *second], -1).view(count, 2, 3).to(device) / ROOM)

    @property
    def mirrored(self) -> Bool[Tensor, " picture"]:
        return torch.linalg.det(self.matrices[..., :2]) < 0

    def pictures(self, examples: UInt8[Tensor, "picture side side 3"], size: int) -> Pictures:
        return self._sampled(examples, size, "bilinear").div_(255)

    def points(
        self, shares: Float[Tensor, "picture point 2"], partners: Tensor
    ) -> Float[Tensor, "picture point 2"]:
        """As shares of the crop's side. In a mirrored one, each point takes its partner's name."""
        offsets = shares * 2 - 1 - self.matrices[:, None, :, 2]
        moved = offsets @ torch.linalg.inv(self.matrices[..., :2]).mT / 2 + 0.5
        return torch.where(self.mirrored[:, None, None], moved[:, partners], moved)

    def normals(self, examples: Tensor, size: int) -> Pictures:
        """Unit vectors in the crop's frame, and zero off the face."""
        sampled = self._sampled(examples, size, "nearest")
        axes = functional.normalize(self.matrices[..., :2], dim=1)
        across = torch.einsum("pab,pahw->pbhw", axes, sampled[:, :2])
        return unit(torch.cat([across, sampled[:, 2:]], 1))

    def _sampled(self, examples: Tensor, size: int, mode: str) -> Tensor:
        steps = torch.linspace(1 / size - 1, 1 - 1 / size, size, device=examples.device)
        right, down, centre = self.matrices[:, None, None].unbind(-1)
        grid = steps[:, None] * right + (steps[:, None, None] * down + centre)
        maps = examples.permute(0, 3, 1, 2).contiguous().float()
        return functional.grid_sample(maps, grid, mode, align_corners=False)


def unit(vectors: Pictures) -> Pictures:
    """Zero stays zero."""
    return vectors * vectors.square().sum(1, keepdim=True).clamp_min(1e-12).rsqrt()


def recoloured(pictures: Pictures, strength: float) -> Pictures:
    """Under another light and camera."""
    count, _, size, _ = pictures.shape

    def drawn(most: float, *shape: int) -> Tensor:
        draws = torch.rand(count, *(shape or (1, 1, 1)), device=pictures.device)
        return (draws * 2 - 1) * most * strength

    gains = drawn(SHADING, 1, SHADING_CELLS, SHADING_CELLS).exp()
    shading = functional.interpolate(gains, size, mode="bilinear", align_corners=True)
    pictures = pictures.add(1 / 255).log_().mul_(drawn(GAMMA).exp()).exp_().mul_(shading)

    is_grey = torch.rand(count, 1, 1, 1, device=pictures.device) < GREY_SHARE * strength
    saturation = (1 + drawn(SATURATION)) * ~is_grey
    pictures = torch.lerp(pictures.mean(1, keepdim=True), pictures, saturation)
    pictures = pictures.mul_(drawn(TINT, 3, 1, 1).exp())

    padded = functional.pad(pictures, (1, 1, 1, 1), "replicate")
    rows = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
    blurred = (rows[..., :-2, :] + rows[..., 1:-1, :] + rows[..., 2:, :]).div_(9)
    pictures = torch.lerp(pictures, blurred, drawn(SHARPENING).clamp(max=1))
    grain = (torch.rand_like(pictures[:, :1]) * 2 - 1) * drawn(NOISE)
    return pictures.add_(grain).clamp_(0, 1)
