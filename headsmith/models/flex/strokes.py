"""Grooves and pits drawn into a picture, overlapping by a soft maximum, with gradients.

A stroke is ten numbers: its centre (column, row); the two rows of the matrix from a step in pixels
to a step along and across it, in widths; half its length, in widths; its depth; and how far its
centre line bows and snakes, in widths. A pit is a stroke of no length.

The soft maximum is the 4-norm, so strokes add up in a picture of fourth powers, in any order.
"""

from typing import Any

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor

from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})

REACH = 1.5
"""Widths from the centre line at which the section, (1 - x / REACH) ** 3, ends."""
ROUNDING = 0.12
"""The radius, in widths, to which the section's sharp bottom is rounded."""
VISIBLE = 1.25
"""Widths beyond which a stroke, at under 0.5% of its depth, is not drawn."""
FLOOR = 1e-20
"""Added to the fourth powers, as their root has no gradient at 0."""


@wp.func
def _rows(stroke: wp.array[float], height: int) -> wp.vec2i:
    """The first row that a stroke can touch, and the one after its last."""
    area = wp.max(wp.abs(stroke[2] * stroke[5] - stroke[3] * stroke[4]), 1e-12)
    across = VISIBLE + wp.abs(stroke[8]) + 0.4 * wp.abs(stroke[9])
    reach = wp.abs(stroke[4]) * stroke[6] + across * wp.length(wp.vec2(stroke[4], stroke[2]))
    top = wp.clamp(stroke[1] - reach / area + 1.0, 0.0, float(height))
    return wp.vec2i(int(top), int(wp.clamp(stroke[1] + reach / area + 1.0, 0.0, float(height))))


@wp.func
def _slab(slope: float, offset: float, reach: float) -> wp.vec2:
    """The range of x in which |slope * x + offset| < reach."""
    inverse = 1.0 / wp.where(wp.abs(slope) < 1e-6, 1e-6, slope)
    half = wp.abs(reach * inverse)
    return wp.vec2(-offset * inverse - half, -offset * inverse + half)


@wp.func
def _columns(stroke: wp.array[float], y: float, width: int) -> wp.vec2i:
    """Likewise for the columns of the row that is `y` below the centre."""
    along = _slab(stroke[2], stroke[3] * y, stroke[6] + VISIBLE)
    across = _slab(stroke[4], stroke[5] * y, VISIBLE + wp.abs(stroke[8]) + 0.4 * wp.abs(stroke[9]))
    left = wp.clamp(stroke[0] + wp.max(along[0], across[0]) + 1.0, 0.0, float(width))
    right = wp.clamp(stroke[0] + wp.min(along[1], across[1]) + 1.0, 0.0, float(width))
    return wp.vec2i(int(left), int(right))


@wp.kernel
def _add_strokes(strokes: wp.array3d[float], powers: wp.array3d[float]) -> None:
    picture, index = wp.tid()
    stroke = strokes[picture, index]
    if not stroke[7] > 0.0:
        return
    rows = _rows(stroke, powers.shape[1])
    half = wp.max(stroke[6], 1e-6)
    for row in range(rows[0], rows[1]):
        y = float(row) - stroke[1]
        columns = _columns(stroke, y, powers.shape[2])
        for column in range(columns[0], columns[1]):
            x = float(column) - stroke[0]
            along = stroke[2] * x + stroke[3] * y
            t = wp.clamp(along / half, -1.0, 1.0)
            beyond = along - t * half
            aside = stroke[4] * x + stroke[5] * y - (1.0 - t * t) * (stroke[8] + stroke[9] * t)
            away = wp.sqrt(beyond * beyond + aside * aside + ROUNDING * ROUNDING)
            left = wp.max((REACH - away) * wp.static(1 / (REACH - ROUNDING)), 1e-2)
            depth = stroke[7] * left * left * left
            wp.atomic_add(powers, picture, row, column, (depth * depth) * (depth * depth))


@wp.kernel
def _add_strokes_backward(
    strokes: wp.array3d[float], by_power: wp.array3d[float], by_stroke: wp.array3d[float]
) -> None:
    """The chain rule through `_add_strokes`, line by line."""
    picture, index = wp.tid()
    stroke = strokes[picture, index]
    if not stroke[7] > 0.0:
        return
    rows = _rows(stroke, by_power.shape[1])
    half = wp.max(stroke[6], 1e-6)
    by_along = wp.vec3()
    by_aside = wp.vec3()
    by_rest = wp.vec4()
    for row in range(rows[0], rows[1]):
        y = float(row) - stroke[1]
        columns = _columns(stroke, y, by_power.shape[2])
        for column in range(columns[0], columns[1]):
            x = float(column) - stroke[0]
            along = stroke[2] * x + stroke[3] * y
            t = wp.clamp(along / half, -1.0, 1.0)
            beyond = along - t * half
            arch = 1.0 - t * t
            aside = stroke[4] * x + stroke[5] * y - arch * (stroke[8] + stroke[9] * t)
            away = wp.sqrt(beyond * beyond + aside * aside + ROUNDING * ROUNDING)
            left = wp.max((REACH - away) * wp.static(1 / (REACH - ROUNDING)), 0.0)
            depth = stroke[7] * left * left * left
            outer = 4.0 * depth * depth * depth * by_power[picture, row, column] * left * left
            radial = outer * stroke[7] * wp.static(-3 / (REACH - ROUNDING)) / away
            sideways = radial * aside
            lengthways = radial * beyond
            if arch > 0.0:
                slope = arch * stroke[9] - 2.0 * t * (stroke[8] + stroke[9] * t)
                lengthways = -sideways * slope / half
            by_along += lengthways * wp.vec3(x, y, 1.0)
            by_aside += sideways * wp.vec3(x, y, 1.0)
            by_rest += wp.vec4(
                -lengthways * t, outer * left, -sideways * arch, -sideways * arch * t
            )
    for axis in range(2):
        shift = by_along[2] * stroke[2 + axis] + by_aside[2] * stroke[4 + axis]
        by_stroke[picture, index, axis] = -shift
        by_stroke[picture, index, 2 + axis] = by_along[axis]
        by_stroke[picture, index, 4 + axis] = by_aside[axis]
    for entry in range(4):
        by_stroke[picture, index, 6 + entry] = by_rest[entry]


def add_strokes(
    strokes: Float[Tensor, "picture stroke 10"], powers: Float[Tensor, "picture height width"]
) -> None:
    """Add the strokes' fourth powers in place, without gradients."""
    launch(_add_strokes, tuple(strokes.shape[:2]), strokes.contiguous(), powers)


class _Powers(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, strokes: Tensor, size: tuple[int, int]) -> Tensor:
        context.save_for_backward(strokes)
        powers = strokes.new_full((len(strokes), *size), FLOOR)
        add_strokes(strokes, powers)
        return powers

    @staticmethod
    def backward(context: Any, by_power: Tensor) -> tuple[Tensor, None]:
        (strokes,) = context.saved_tensors
        by_stroke = torch.zeros_like(strokes)
        shape = tuple(strokes.shape[:2])
        launch(_add_strokes_backward, shape, strokes, by_power.contiguous(), by_stroke)
        return by_stroke, None


def draw_strokes(
    strokes: Float[Tensor, "picture stroke 10"], size: tuple[int, int]
) -> Float[Tensor, "picture height width"]:
    """The depth at each pixel, differentiable in all ten numbers of every stroke."""
    return _Powers.apply(strokes.float().contiguous(), size).sqrt().sqrt()
