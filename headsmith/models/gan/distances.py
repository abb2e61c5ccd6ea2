"""Distances between sets of pictures, and from a face to the nearest training face."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from kornia.geometry.transform import pyrdown
from torch import Tensor
from torch.nn.functional import normalize, pad

from headsmith.models.gan.layers import Pictures, doubled
from headsmith.models.gan.standardising import filled

Patches = dict[int, Float[Tensor, "patch 3 7 7"]]
"""By the side of the pyramid's level."""

PATCH_PX, COARSEST_PX, DIRECTIONS = 7, 16, 256
USUAL_GAP = 0.25
"""The quantile of the distances between different training people that is taken as the unit."""
COPY_DISTANCE = 0.4
"""In that unit. The mean face is about 0.6 from the nearest person, and a stranger 0.8."""


def sliced_wasserstein(
    one: Float[Tensor, "n size"], other: Float[Tensor, "m size"], seed: int = 0
) -> float:
    """The mean earth mover's distance along random directions (Rabin et al. 2011)."""
    random = torch.Generator().manual_seed(seed)
    directions = normalize(torch.randn(DIRECTIONS, one.shape[1], generator=random), dim=1)
    count = max(len(one), len(other))
    shares = (np.arange(count) + 0.5) / count
    first, second = (
        np.sort((directions @ rows.T).numpy())[:, (shares * len(rows)).astype(int)]
        for rows in (one, other)
    )
    return float(np.abs(first - second).mean())


def pyramid_patches(
    examples: Iterable[tuple[Pictures, Pictures]], count: int, patches: int, seed: int
) -> Patches:
    """About valid texels of the Laplacian pyramids of `count` pictures with their masks."""
    random, found = torch.Generator().manual_seed(seed), dict[int, list[Tensor]]()
    for picture, mask in examples:
        picture, size = filled(picture, mask), picture.shape[-1]
        valid = mask.flatten().nonzero()[:, 0]
        while True:
            side = picture.shape[-1]
            coarse = pyrdown(picture) if side > COARSEST_PX else None
            band = picture if coarse is None else picture - doubled(coarse)
            band = pad(band, (PATCH_PX // 2,) * 4, mode="reflect")[0]
            at = valid[torch.randint(len(valid), (math.ceil(patches / count),), generator=random)]
            rows, columns = at // size * side // size, at % size * side // size
            every = band.unfold(1, PATCH_PX, 1).unfold(2, PATCH_PX, 1)
            found.setdefault(side, []).append(every[:, rows, columns].transpose(0, 1))
            if coarse is None:
                break
            picture = coarse
    return {side: torch.cat(own) for side, own in found.items()}


def pyramid_distances(real: Patches, other: Patches) -> dict[int, float]:
    """Times 1000, at each level (Karras et al. 2018, section 5).

    Both sets are scaled by the real one's spread. Scaled by its own, a faint set would pass.
    """
    distances = {}
    for side, patches in real.items():
        spread = patches.std((0, 2, 3), keepdim=True) + 1e-6
        both = ((own / spread).flatten(1) for own in (patches, other[side]))
        distances[side] = 1000 * sliced_wasserstein(next(both), next(both))
    return distances


@dataclass(frozen=True, eq=False)
class Gallery:
    """The training faces, as coarse standardised pictures without their tone."""

    pictures: Pictures
    masks: Pictures
    unit: float

    @classmethod
    def of(cls, pictures: Pictures, masks: Pictures, people: Sequence[str]) -> Self:
        owners = torch.from_numpy(np.unique(people, return_inverse=True)[1])
        gaps = _distances(pictures, masks, pictures, masks)[owners[:, None] != owners]
        return cls(pictures, masks, float(np.quantile(gaps, USUAL_GAP)) if len(gaps) else 0.0)

    def nearest(self, pictures: Pictures, masks: Pictures) -> tuple[Tensor, Tensor]:
        """The distance to the nearest face or its mirror image, in units, and which it is.

        Where the training faces do not differ, nothing counts as near.
        """
        both = [torch.cat([own, own.flip(-1)]) for own in (self.pictures, self.masks)]
        gaps, places = _distances(pictures, masks, both[0], both[1]).min(1)
        gaps = gaps / self.unit if self.unit > 1e-3 else torch.ones_like(gaps)
        return gaps, places % len(self.pictures)


def _distances(ones: Pictures, masks: Pictures, others: Pictures, other_masks: Pictures) -> Tensor:
    """The root mean square over the texels that are valid in both of each pair."""
    a, m, b, n = (
        own.flatten(1).double()
        for own in (ones, masks.expand_as(ones), others, other_masks.expand_as(others))
    )
    squares = (a * a * m) @ n.T - 2 * (a * m) @ (b * n).T + m @ (b * b * n).T
    shared = m @ n.T
    return torch.where(shared > 0, squares.clamp(min=0) / shared, 1e6).sqrt().float()
