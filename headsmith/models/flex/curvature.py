"""A blurred patch's curvature and its peaks, for the pore detector's statistics."""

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
Moments: Any = wp.types.vector(9, float)


@wp.kernel
def _curve_rows(
    smooth: wp.array3d[float], planes: wp.array4d[float], sums: wp.array2d[Moments]
) -> None:
    """The four planes whose peaks are counted, and a row's sums of products of the curvature."""
    picture, inner = wp.tid()
    above, row, below = (
        smooth[picture, inner],
        smooth[picture, inner + 1],
        smooth[picture, inner + 2],
    )
    total = Moments()
    for left in range(smooth.shape[2] - 2):
        middle = row[left + 1]
        xx = row[left + 2] + row[left] - 2.0 * middle
        yy = below[left + 1] + above[left + 1] - 2.0 * middle
        curvature, straight = xx + yy, xx - yy
        slanted = ((below[left + 2] - below[left]) - (above[left + 2] - above[left])) / 2.0
        elongation, square = wp.sqrt(straight * straight + slanted * slanted), curvature * curvature
        sign = wp.where(curvature > 0.0, 1.0, 0.0) - wp.where(curvature < 0.0, 1.0, 0.0)
        total += Moments(
            square,
            curvature * sign,
            sign,
            square * curvature,
            square * square,
            elongation,
            elongation * curvature,
            straight * curvature,
            slanted * curvature,
        )
        # Any dark spot; one that curves both ways, as a furrow does not; the lowest point; a glint.
        planes[picture, 0, inner, left] = curvature
        planes[picture, 1, inner, left] = curvature - elongation
        planes[picture, 2, inner, left] = -middle
        planes[picture, 3, inner, left] = -curvature
    sums[picture, inner] = total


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


def curvature_statistics(smooth: Float[Tensor, "patch height width"]) -> Float[Tensor, "patch 33"]:
    """How strong, how lopsided and how directed the curvature is, and how many peaks it has."""
    smooth = smooth.float().contiguous()
    count, rows, columns = len(smooth), smooth.shape[1] - 2, smooth.shape[2] - 2
    planes, sums = smooth.new_empty(count, 4, rows, columns), smooth.new_empty(count, rows, 9)
    launch(_curve_rows, (count, rows), smooth, planes, sums)
    means = sums.sum(1) / (rows * columns)
    spread = means[:, :1].sqrt() + TINY
    scaled = means[:, 1:] / spread ** spread.new_tensor([1, 0, 3, 4, 1, 2, 2, 2])
    size, sign, skew, tails, elongation, coupling, straight, slanted = scaled.unbind(1)
    dx, dy = smooth[:, :, 2:] - smooth[:, :, :-2], smooth[:, 2:] - smooth[:, :-2]
    slopes, strength = dx.square().mean((1, 2)) + dy.square().mean((1, 2)), spread[:, 0].log()
    statistics = [strength, (slopes + TINY**2).log() / 2 - strength, size, sign, skew.asinh()]
    statistics += [(tails + TINY).log(), elongation, coupling, torch.hypot(straight, slanted)]
    gains = spread.new_tensor([1, 1.5, 1, 1]) / spread
    heights = planes.index_select(1, torch.tensor([0, 1, 0, 3], device=planes.device))
    counts = peak_counts(planes.flatten(0, 1), heights.mul_(gains[..., None, None]).flatten(0, 1))
    return torch.cat([torch.stack(statistics, dim=1), counts.view(count, -1)], dim=1)
