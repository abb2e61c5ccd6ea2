"""Grooves and pits drawn into a picture, overlapping by a soft maximum, with gradients.

A stroke is ten numbers: its centre (column, row); the two rows of the matrix from a step in pixels
to a step along and across it, in widths; half its length, in widths; its depth; and how far its
centre line bows and snakes, in widths. A pit is a stroke of no length.

The soft maximum is the 4-norm, so strokes add up in a picture of fourth powers, in any order.
That picture is kept in square tiles, as the compiler then works on all of a tile's pixels at once.
"""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="attr-defined, call-overload, index, misc"

from typing import Any

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor

from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})

DEPTH_COLUMN = 7
REACH = 1.5
"""Widths from the centre line at which the section, (1 - x / REACH) ** 3, ends."""
ROUNDING = 0.12
"""The radius, in widths, to which the section's sharp bottom is rounded."""
VISIBLE = 1.25
"""Widths beyond which a stroke, at 0.6% of its depth, is not drawn."""
FLOOR = 1e-20
"""Added to the fourth powers, as their root has no gradient at 0."""
TILE = 4
LANES = TILE * TILE
Tile: Any = wp.types.vector(LANES, float)
Stroke: Any = wp.types.vector(10, float)


@wp.func
def _sideways_reach(stroke: Stroke) -> float:
    return VISIBLE + wp.abs(stroke[8]) + 0.4 * wp.abs(stroke[9])


@wp.func
def _tiles_between(low: float, high: float, tile: float, count: int) -> wp.vec2i:
    """The first tile with a pixel in this range, and the one after the last."""
    first = wp.clamp((low + 1.0) / tile, 0.0, float(count))
    return wp.vec2i(int(first), int(wp.clamp(high / tile + 1.0, 0.0, float(count))))


@wp.func
def _rows(stroke: Stroke, tile: float, count: int) -> wp.vec2i:
    """The rows of tiles that a stroke can touch."""
    area = wp.max(wp.abs(stroke[2] * stroke[5] - stroke[3] * stroke[4]), 1e-12)
    around = _sideways_reach(stroke) * wp.length(wp.vec2(stroke[4], stroke[2]))
    reach = (wp.abs(stroke[4]) * stroke[6] + around) / area
    return _tiles_between(stroke[1] - reach, stroke[1] + reach, tile, count)


@wp.func
def _slab(by_column: float, by_row: float, top: float, tile: float, reach: float) -> wp.vec2:
    """The range of x in which |by_column * x + by_row * y| < reach, for some y of these tiles."""
    inverse = 1.0 / wp.where(wp.abs(by_column) < 1e-6, 1e-6, by_column)
    middle = -by_row * (top + 0.5 * (tile - 1.0)) * inverse
    half = (reach + 0.5 * (tile - 1.0) * wp.abs(by_row)) * wp.abs(inverse)
    return wp.vec2(middle - half, middle + half)


@wp.func
def _columns(stroke: Stroke, top: float, tile: float, count: int) -> wp.vec2i:
    """Likewise for the columns, in the row of tiles that starts `top` below the centre."""
    along = _slab(stroke[2], stroke[3], top, tile, stroke[6] + VISIBLE)
    across = _slab(stroke[4], stroke[5], top, tile, _sideways_reach(stroke))
    low, high = wp.max(along[0], across[0]), wp.min(along[1], across[1])
    return _tiles_between(stroke[0] + low, stroke[0] + high, tile, count)


@wp.func
def _locate(
    stroke: Stroke, per_half: float, x: float, y: float
) -> tuple[float, float, float, float]:
    """A pixel's place from -1 to 1 along the line; and how far it is beyond, aside and away."""
    along = stroke[2] * x + stroke[3] * y
    # `where` becomes one vector instruction, which `clamp` does not.
    t = along * per_half
    t = wp.where(t < 1.0, t, 1.0)
    t = wp.where(t > -1.0, t, -1.0)
    beyond = along - t * stroke[6]
    aside = stroke[4] * x + stroke[5] * y - (1.0 - t * t) * (stroke[8] + stroke[9] * t)
    return t, beyond, aside, wp.sqrt(beyond * beyond + aside * aside + ROUNDING * ROUNDING)


@wp.func
def _left(away: float) -> float:
    """The cube root of the section."""
    return wp.where(away < VISIBLE, (REACH - away) * wp.static(1 / (REACH - ROUNDING)), 0.0)


@wp.kernel
def _add_strokes(strokes: wp.array2d[Stroke], powers: wp.array3d[Tile]) -> None:
    picture, index = wp.tid()
    stroke = strokes[picture, index]
    if not stroke[7] > 0.0:
        return
    rows = _rows(stroke, float(TILE), powers.shape[1])
    per_half = 1.0 / wp.max(stroke[6], 1e-6)
    for row in range(rows[0], rows[1]):
        top = float(row * TILE) - stroke[1]
        columns = _columns(stroke, top, float(TILE), powers.shape[2])
        for column in range(columns[0], columns[1]):
            side = float(column * TILE) - stroke[0]
            tile = Tile()
            for lane in range(LANES):
                x, y = side + float(lane % TILE), top + float(lane // TILE)
                _t, _beyond, _aside, away = _locate(stroke, per_half, x, y)
                left = _left(away)
                depth = stroke[7] * left * left * left
                tile[lane] = (depth * depth) * (depth * depth)
            wp.atomic_add(powers, picture, row, column, tile)


@wp.kernel
def _add_strokes_backward(
    strokes: wp.array2d[Stroke], by_power: wp.array3d[float], by_stroke: wp.array2d[Stroke]
) -> None:
    """The chain rule through `_add_strokes`, pixel by pixel: tiles make these sums no faster."""
    picture, index = wp.tid()
    stroke = strokes[picture, index]
    if not stroke[7] > 0.0:
        return
    rows = _rows(stroke, 1.0, by_power.shape[1])
    per_half = 1.0 / wp.max(stroke[6], 1e-6)
    along, across, rest = wp.vec3(), wp.vec3(), wp.vec4()
    for row in range(rows[0], rows[1]):
        y = float(row) - stroke[1]
        columns = _columns(stroke, y, 1.0, by_power.shape[2])
        for column in range(columns[0], columns[1]):
            x = float(column) - stroke[0]
            t, beyond, aside, away = _locate(stroke, per_half, x, y)
            left = _left(away)
            depth = stroke[7] * left * left * left
            outer = 4.0 * depth * depth * depth * by_power[picture, row, column] * left * left
            radial = outer * stroke[7] * wp.static(-3 / (REACH - ROUNDING)) / away
            arch = 1.0 - t * t
            slope = (arch * stroke[9] - 2.0 * t * (stroke[8] + stroke[9] * t)) * per_half
            by_along = radial * wp.where(arch > 0.0, -aside * slope, beyond)
            by_aside = radial * aside
            along += by_along * wp.vec3(x, y, 1.0)
            across += by_aside * wp.vec3(x, y, 1.0)
            rest += wp.vec4(-by_along * t, outer * left, -by_aside * arch, -by_aside * arch * t)
    total = Stroke()
    for axis in range(2):
        total[axis] = -along[2] * stroke[2 + axis] - across[2] * stroke[4 + axis]
        total[2 + axis] = along[axis]
        total[4 + axis] = across[axis]
    for entry in range(4):
        total[6 + entry] = rest[entry]
    by_stroke[picture, index] = total


def blank_powers(
    count: int, size: tuple[int, int], device: torch.device | str
) -> Float[Tensor, "picture row column 16"]:
    """Pictures of this height and width, for `add_strokes`."""
    return torch.full((count, *(-(-side // TILE) for side in size), LANES), FLOOR, device=device)


def add_strokes(
    strokes: Float[Tensor, "picture stroke 10"], powers: Float[Tensor, "picture row column 16"]
) -> None:
    """Add the strokes' fourth powers in place, without gradients."""
    launch(_add_strokes, tuple(strokes.shape[:2]), strokes.contiguous(), powers)


def untiled(
    tiles: Float[Tensor, "picture row column 16"], size: tuple[int, int]
) -> Float[Tensor, "picture height width"]:
    rows = tiles.unflatten(3, (TILE, TILE)).transpose(2, 3).flatten(3).flatten(1, 2)
    return rows[:, : size[0], : size[1]].contiguous()


class _Powers(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, strokes: Tensor, size: tuple[int, int]) -> Tensor:
        context.save_for_backward(strokes)
        powers = blank_powers(len(strokes), size, strokes.device)
        add_strokes(strokes, powers)
        return untiled(powers, size)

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
