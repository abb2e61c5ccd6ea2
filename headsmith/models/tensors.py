"""Tensors as models keep them."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor


def float_tensor(values: np.ndarray) -> Tensor:
    """In single precision and contiguous, as safetensors needs it."""
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


def section(tensors: Mapping[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """Those whose names begin with the prefix, without it."""
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}
