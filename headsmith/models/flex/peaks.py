"""How many peaks a picture has, for the pore detector's statistics."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="attr-defined, index, misc"

from typing import Any

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor

from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})

PEAK_HEIGHTS = wp.vec3(0.7, 1.4, 2.5)
"""Peaks are counted above each of these, in standard deviations of the curvature."""
TINY = 1e-6
Sums: Any = wp.types.vector(6, float)


@wp.kernel
def _sum_rows(
    peaked: wp.array3d[float], heights: wp.array3d[float], sums: wp.array2d[Sums]
) -> None:
    """Over a row's peaks: soft counts above each height, then the powers 1, 2 and 4 of theirs."""
    picture, inner = wp.tid()
    above, row, below = (
        peaked[picture, inner],
        peaked[picture, inner + 1],
        peaked[picture, inner + 2],
    )
    total = Sums()
    for column in range(1, peaked.shape[2] - 1):
        around = row[column]
        for step in range(-1, 2):
            around = wp.where(above[column + step] > around, above[column + step], around)
            around = wp.where(row[column + step] > around, row[column + step], around)
            around = wp.where(below[column + step] > around, below[column + step], around)
        if row[column] == around:
            tall = wp.max(heights[picture, inner + 1, column], 0.0)
            for level in range(3):
                total[level] += wp.clamp(2.0 * (tall - PEAK_HEIGHTS[level]) + 0.5, 0.0, 1.0)
            total[3] += tall
            total[4] += tall * tall
            total[5] += tall * tall * tall * tall
    sums[picture, inner] = total


def peak_counts(
    peaked: Float[Tensor, "picture height width"], heights: Float[Tensor, "picture height width"]
) -> Float[Tensor, "picture 6"]:
    """Log densities of peaks: above each height, and weighted so that the tall ones count."""
    count, rows, columns = len(peaked), peaked.shape[1] - 2, peaked.shape[2] - 2
    sums = peaked.new_empty(count, rows, 6, dtype=torch.float32)
    planes = (own.float().contiguous() for own in (peaked, heights))
    launch(_sum_rows, (count, rows), *planes, sums)
    *counts, first, second, fourth = (sums.sum(1) / (rows * columns)).unbind(1)
    counts += [first**2 / (second + TINY), second**2 / (fourth + TINY), first]
    return (torch.stack(counts, dim=1) + 2e-4).log()
