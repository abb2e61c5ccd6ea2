"""How unlike a photo's patch a simulated one looks (FLEX's equation 6).

Both are brought to one number of pixels a pore, so that one graph serves a whole batch, and the
simulated one is lit, blurred and made noisy as the photo is.
"""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.flex.directions import direction_distribution, jensen_shannon
from headsmith.models.flex.drawing import draw
from headsmith.models.flex.graph import PoreGraph, patch_graphs
from headsmith.models.flex.observation import Observation
from headsmith.models.flex.sidelight import light_gain
from headsmith.models.flex.simulator import DISTANCE
from headsmith.models.flex.style import load_extractor, style_distance, style_of
from headsmith.models.flex.texture import even_texture, filtered, frequencies, resized
from headsmith.schemas.recovery import RecoverySettings

PIXELS_PER_PORE = 7
SIZE = 72
"""Of a simulated picture, in pixels. It holds about 130 pores."""
LARGEST = 192
"""Of the part of a photo's patch that it is compared with."""
EVENING_SCALE = 0.8 / PIXELS_PER_PORE
"""Pictures are evened out as though their pores lay 0.8 mm apart, whatever they do."""
BLUR_PX = 0.7
"""The camera's usual blur, in the photo's own pixels."""
LEAST_NOISE = 0.02
"""As a share of the variance. Compression hides this much from measurement."""


def comparison_graphs(seed: int, layers: int) -> list[PoreGraph]:
    """With their margin, wide enough for the picture at a pore distance 15% under the start's."""
    return patch_graphs(SIZE / PIXELS_PER_PORE - 1, seed, layers)


class Likeness:
    """The loss of a batch of patches, each with the pore distance at which it is compared."""

    def __init__(
        self,
        patches: Sequence[Observation],
        distances_mm: Sequence[float],
        settings: RecoverySettings,
        device: torch.device,
    ) -> None:
        self._settings = settings
        self._extractor = load_extractor(settings.features, device)
        directions, styles, zooms = [], [], []
        for patch, distance_mm in zip(patches, distances_mm, strict=True):
            zooms.append(PIXELS_PER_PORE * patch.mm_per_pixel / distance_mm)
            reach = round(LARGEST / zooms[-1])
            top, left = (max(side - reach, 0) // 2 for side in patch.grey.shape)
            grey = resized(patch.grey[top : top + reach, left : left + reach], zooms[-1])
            texture = even_texture(grey[None].to(device), EVENING_SCALE)
            directions.append(direction_distribution(texture))
            styles.append(style_of(texture, self._extractor))
        self._directions, self._styles = torch.cat(directions), torch.cat(styles)
        self._distances_mm = torch.tensor(distances_mm, device=device)
        self._zooms = torch.tensor(zooms, device=device)[:, None, None]
        leans = torch.stack([patch.lean_mm for patch in patches]).to(device)
        self._leans = leans * PIXELS_PER_PORE / self._distances_mm[:, None]
        shares = torch.tensor([patch.noise_share for patch in patches], device=device)
        shares = shares.clamp(LEAST_NOISE, 0.9)[:, None, None]
        self._noise = (shares / (1 - shares)).sqrt() * self._zooms
        generator = torch.Generator().manual_seed(settings.seed)
        self._grain = torch.randn(SIZE, SIZE, generator=generator).to(device)

    def drawn(
        self,
        graphs: Sequence[PoreGraph],
        depths: Sequence[Tensor],
        parameters: Float[Tensor, "run 9"],
    ) -> Float[Tensor, "run size size"]:
        """Heights at the scale of comparison, from both layers or from the coarse one alone.

        There is a run for each patch, or any number for a single one.
        """
        relative = parameters.clone()
        relative[:, DISTANCE] = parameters[:, DISTANCE] / self._distances_mm
        heights = draw(graphs, depths, relative, 1 / PIXELS_PER_PORE, SIZE)
        return heights if len(graphs) > 1 else _with_fine_layer(heights)

    def loss(
        self, heights: Float[Tensor, "run size size"], cameras: Float[Tensor, "run 2"]
    ) -> Float[Tensor, " run"]:
        """`cameras` are the logarithms of factors on the usual blur and on the measured noise."""
        textures = even_texture(self._photographed(heights, cameras), EVENING_SCALE)
        loss = textures.new_zeros(len(textures))
        if weight := self._settings.direction_weight:
            own = direction_distribution(textures)
            loss = loss + weight * jensen_shannon(own, self._directions.expand_as(own))
        if weight := self._settings.style_weight:
            loss = loss + weight * style_distance(style_of(textures, self._extractor), self._styles)
        return loss

    def _photographed(self, heights: Tensor, cameras: Float[Tensor, "run 2"]) -> Tensor:
        x, y = frequencies(heights)
        squares = (x * x + y * y) * self._zooms**2
        blur, noise = cameras.exp().T[..., None, None]
        sharp = (-squares * (BLUR_PX * blur) ** 2 / 2).clamp(min=-30).exp()
        light = filtered(heights, light_gain(x, y, self._leans) * sharp)
        light = light / light.std((1, 2), keepdim=True).clamp(min=1e-9)
        sampled = torch.maximum(x, y.abs()) * self._zooms <= torch.pi
        return light + noise * self._noise * filtered(self._grain, sampled)


def _with_fine_layer(coarse: Float[Tensor, "run size size"]) -> Tensor:
    """The fine layer is a copy of the coarse one at half the size, so four of those stand in."""
    fine = torch.nn.functional.avg_pool2d(coarse, 2).repeat(1, 2, 2) / 2
    return -(coarse.square().square() + fine.square().square() + 1e-20).sqrt().sqrt()
