"""Soft edges for masks, on arrays and tensors alike."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor

Values = TypeVar("Values", np.ndarray, "Tensor")


def smoothstep(values: Values, zero: float = 0.0, one: float = 1.0) -> Values:
    """0 at `zero` and 1 at `one`, which may be the lower, and level at both and beyond."""
    share = ((values - zero) / (one - zero)).clip(0, 1)
    return share * share * (3 - 2 * share)
