"""Fixed fields of noise, of which each person gets another part."""

import numpy as np
import torch
from jaxtyping import Float
from scipy import ndimage
from torch import Tensor


def noise_field(
    shape: tuple[int, int], blur: float | tuple[float, float], seed: int
) -> Float[Tensor, "height width"]:
    """It tiles, and has a standard deviation of 1. `blur` is in texels, down and then across."""
    white = np.random.default_rng(seed).standard_normal(shape, np.float32)
    field = ndimage.gaussian_filter(white, blur, mode="wrap")
    return torch.from_numpy((field - field.mean()) / field.std())


def somewhere(field: Float[Tensor, "height width"], random: np.random.Generator) -> Tensor:
    return field.roll(random.integers(field.shape).tolist(), (0, 1))
