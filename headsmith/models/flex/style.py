"""Visual similarity: the style loss of Huang and Belongie (2017), on features of one's choice."""

import functools
import pkgutil
from collections.abc import Callable, Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.errors import UsageError
from headsmith.models.flex.texture import filtered, frequencies

Extractor = Callable[[Float[Tensor, "patch 1 height width"]], Sequence[Tensor]]
"""From textures of unit variance to layers of features, each [patch channel height width]."""

FILTER_SIGMAS_PX = (0.8, 1.6)
RIDGE_REACH = 3.0
"""In those standard deviations: how far a furrow is followed to see whether it runs straight."""


def filter_features(textures: Float[Tensor, "patch 1 height width"]) -> list[Tensor]:
    """At each scale: pits, furrows, bumps, ridges, slopes, and furrows that go on.

    No feature prefers a direction, which is left to Direction Distribution Similarity.
    """
    x, y = frequencies(textures)
    layers = []
    for sigma in FILTER_SIGMAS_PX:
        u, v = torch.broadcast_tensors(sigma * x, sigma * y)
        squares = u * u + v * v
        gains = torch.stack([-squares, v * v - u * u, -2 * u * v, 1j * u, 1j * v])
        responses = filtered(textures, gains * (-squares / 2).exp())
        mean, uneven, slopes = responses.split([1, 2, 2], dim=1)
        spread = _length(uneven)
        straight = _length(filtered(uneven, (-squares * RIDGE_REACH**2 / 2).exp()))
        curvatures = torch.cat([mean - spread, mean + spread], dim=1)
        parts = [curvatures.relu(), (-curvatures).relu(), _length(slopes), spread, 2 * straight]
        layers.append(torch.cat(parts, dim=1))
    return layers


def _length(pairs: Tensor) -> Tensor:
    return ((pairs * pairs).sum(1, keepdim=True) + 1e-6).sqrt()


@functools.cache
def load_extractor(name: str, device: torch.device) -> Extractor:
    """`filters`, or what the function `module:function` returns."""
    if name == "filters":
        return filter_features
    try:
        extractor = pkgutil.resolve_name(name)()
        if isinstance(extractor, torch.nn.Module):
            extractor = extractor.to(device).eval().requires_grad_(False)
        trial = torch.zeros(2, 1, 64, 64, device=device, requires_grad=True)
        if not style_of(trial[:, 0], extractor).requires_grad:
            raise ValueError("its features have no gradient")
    except Exception as error:  # it is the user's code, and may raise anything
        raise UsageError(
            f"recovery.features: {name} gives no feature extractor "
            f"({type(error).__name__}: {error})"
        ) from error
    return extractor


def style_of(
    textures: Float[Tensor, "patch height width"], extractor: Extractor
) -> Float[Tensor, "patch statistic"]:
    """The mean and standard deviation of every channel of every layer."""
    layers = extractor(textures[:, None])
    statistics = []
    for layer in [layers] if isinstance(layers, Tensor) else layers:
        values = layer.flatten(2)
        mean = values.mean(2)
        statistics += [mean, ((values * values).mean(2) - mean**2).clamp(min=1e-8).sqrt()]
    return torch.cat(statistics, dim=1)


def style_distance(
    first: Float[Tensor, "patch statistic"], second: Float[Tensor, "patch statistic"]
) -> Float[Tensor, " patch"]:
    return ((first - second) ** 2).sum(1)
