"""The pictures that a GAN learns from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.gan.layers import Pictures, masked_resized
from headsmith.models.statistics.streaming import Components

EXAMPLES_PER_COMPONENT = 4
"""With more components, a training picture could be rebuilt from them."""


@dataclass(frozen=True, eq=False)
class Example:
    picture: Float[Tensor, "3 size size"]
    mask: Float[Tensor, "1 size size"]
    condition: Float[Tensor, " condition"]


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Standardised pictures, which are read when they are needed."""

    count: int
    example: Callable[[int], Example]
    shown: Callable[[Pictures], Pictures]
    """From standardised pictures to colours between 0 and 1."""
    mirror: bool
    """Their mirror images are trained on too."""


def linear_part(
    data: TrainingSet, size: int, rank: int, masks: bool
) -> Float[Tensor, "rank_and_condition 3 size size"]:
    """The leading principal components, and then what one unit of each condition adds."""

    def rows() -> Iterator[tuple[Tensor, Tensor]]:
        for own in map(data.example, range(data.count)):
            mask = own.mask if masks else torch.ones_like(own.mask)
            picture = masked_resized(own.picture[None], mask[None], size)[0]
            yield (
                ((picture + picture.flip(-1)) / 2 if data.mirror else picture).flatten(),
                own.condition,
            )

    conditions = len(data.example(0).condition)
    linear = torch.zeros(rank + conditions, 3 * size**2)
    if conditions:  # they are standard scores, so this is a regression
        linear[rank:] = sum(torch.outer(given, row) for row, given in rows()) / data.count
    if most := min(rank, data.count // EXAMPLES_PER_COMPONENT):
        left = ((row - given @ linear[rank:]).numpy() for row, given in rows())
        basis = torch.from_numpy(Components.of(left, np.ones(linear.shape[1]), most).basis)
        linear[: len(basis)] = basis
    return linear.view(-1, 3, size, size)
