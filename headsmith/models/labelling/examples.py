"""The stored examples of one side of the split, read a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

BATCH = 16
"""Examples at once, outside training."""


@dataclass(frozen=True)
class Examples:
    """Rows as `framing` cuts them."""

    read: Callable[[Sequence[int]], dict[str, Tensor]]
    places: Sequence[int]
    device: torch.device

    def __len__(self) -> int:
        return len(self.places)

    def rows(self, indices: Sequence[int]) -> dict[str, Tensor]:
        rows = self.read([self.places[index] for index in indices])
        return {name: values.to(self.device) for name, values in rows.items()}

    def batches(self, most: int | None = None) -> Iterator[dict[str, Tensor]]:
        """The first so many, or all."""
        indices = range(len(self))[:most]
        return (self.rows(indices[first : first + BATCH]) for first in indices[::BATCH])
