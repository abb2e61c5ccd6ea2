"""A texture as a skin tone and a picture of what departs from it, and back.

Both are logarithms of albedo along opponent axes: brightness, red against blue, and magenta against
green. Skin varies little along the last two, and a generator in plain RGB paints green brows.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.gan.layers import Pictures

AXES = torch.nn.functional.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]), dim=1)
BLACK = 0.02
"""Added to the albedo, so that noise in the darkest texels is not magnified."""
DARKEST = 0.003
CHROMA_WEIGHT = 0.5
"""Of a standard deviation along the colour axes, beside one of brightness."""
PEOPLE_PER_CLUSTER, MOST_CLUSTERS = 12, 4
TONE_BLUR = 0.1
"""Each cluster of tones is widened by this share of the standard deviation of all."""


def split_tone(albedos: Pictures, masks: Pictures) -> tuple[Pictures, Float[Tensor, "batch 3"]]:
    logs = torch.einsum("ac,nchw->nahw", AXES.to(albedos), (albedos + BLACK).log())
    tones = (logs * masks).sum((2, 3)) / masks.sum((2, 3)).clamp(min=1)
    return logs - tones[..., None, None], tones


def with_tone(pictures: Pictures, tones: Float[Tensor, "#batch 3"]) -> Pictures:
    """Linear RGB."""
    logs = torch.einsum("ac,nahw->nchw", AXES.to(pictures), pictures + tones[..., None, None])
    return (logs.exp() - BLACK).clamp(DARKEST, 1)


@dataclass(frozen=True, eq=False)
class Tones:
    """A Gaussian mixture. A GAN would drop the rare tones, so it is given one instead."""

    weights: Float[Tensor, " cluster"]
    means: Float[Tensor, "cluster 3"]
    factors: Float[Tensor, "cluster 3 3"]
    limits: Float[Tensor, "2 3"]
    mean: Float[Tensor, " 3"]
    deviation: Float[Tensor, " 3"]

    @classmethod
    def of(cls, tones: Float[Tensor, "face 3"], seed: int) -> Self:
        from sklearn.mixture import GaussianMixture

        mean, deviation = tones.mean(0), tones.std(0, correction=0) + 1e-3
        scores = ((tones - mean) / deviation).double().numpy()
        clusters = np.clip(len(np.unique(scores, axis=0)) // PEOPLE_PER_CLUSTER, 1, MOST_CLUSTERS)
        mixture = GaussianMixture(int(clusters), reg_covar=TONE_BLUR**2, random_state=seed)
        mixture.fit(scores)
        parts = (mixture.weights_, mixture.means_, np.linalg.cholesky(mixture.covariances_))
        limits = np.stack([scores.min(0) - 2 * TONE_BLUR, scores.max(0) + 2 * TONE_BLUR])
        weights, means, factors, ends = (torch.tensor(own).float() for own in (*parts, limits))
        return cls(weights, means, factors, ends, mean, deviation)

    def draw(self, random: torch.Generator) -> Float[Tensor, " 3"]:
        cluster = int(torch.multinomial(self.weights, 1, generator=random))
        scores = self.means[cluster] + self.factors[cluster] @ torch.randn(3, generator=random)
        return self.mean + self.deviation * scores.clamp(*self.limits)

    def condition(self, tones: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 1"]:
        """What the networks are told: the standard score of the brightness."""
        return ((tones - self.mean) / self.deviation)[..., :1]
