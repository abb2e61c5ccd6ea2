"""Full-size textures from pictures and coarse maps, in one pass over the texels for each."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="arg-type, assignment, attr-defined, index, misc, operator, return-value"

import torch
import warp as wp
from jaxtyping import Float, UInt8
from torch import Tensor
from torch.nn.functional import pad

from headsmith.formats.srgb import BYTE_FROM_LEVEL, LINEAR_FROM_BYTE
from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})


@wp.func
def _within(value: float, highest: float) -> float:
    """Warp's own clamp looks for NaN, which costs more than the comparisons."""
    return wp.where(value > 0.0, wp.where(value < highest, value, highest), 0.0)


@wp.func
def _ends(coarse: wp.array2d[wp.vec3], row: int, cell: int, scale: float) -> wp.mat33:
    """Along one row of the texture: the value at the centre before this cell's, and its change."""
    last = coarse.shape[0] - 1
    y = _within((float(row) + 0.5) * scale - 0.5, float(last))
    top, bottom, down = int(y), wp.min(int(y) + 1, last), y - float(int(y))
    before, after = wp.max(cell - 1, 0), wp.min(cell, last)
    left = wp.lerp(coarse[top, before], coarse[bottom, before], down)
    right = wp.lerp(coarse[top, after], coarse[bottom, after], down)
    return wp.matrix_from_rows(left, right - left, wp.vec3())


@wp.func
def _first_column(cell: int, scale: float, size: int) -> int:
    """Of the texels between the centre of this cell and that of the one before."""
    return wp.clamp(int(wp.ceil((float(cell) - 0.5) / scale - 0.5)), 0, size)


@wp.func
def _linear(pixel: wp.vec3ub, table: wp.array[float]) -> wp.vec3:
    return wp.vec3(table[int(pixel[0])], table[int(pixel[1])], table[int(pixel[2])])


@wp.func
def _colour(picture: wp.array2d[wp.vec3ub], table: wp.array[float], place: wp.vec3) -> wp.vec3:
    x = _within(place[0], float(picture.shape[1] - 1))
    y = _within(place[1], float(picture.shape[0] - 1))
    left, top, across = int(x), int(y), x - float(int(x))
    right, bottom = wp.min(left + 1, picture.shape[1] - 1), wp.min(top + 1, picture.shape[0] - 1)
    upper = wp.lerp(_linear(picture[top, left], table), _linear(picture[top, right], table), across)
    lower = wp.lerp(
        _linear(picture[bottom, left], table), _linear(picture[bottom, right], table), across
    )
    return wp.lerp(upper, lower, y - float(top))


@wp.kernel
def _enlarge(coarse: wp.array2d[wp.vec3], texture: wp.array2d[wp.vec3]) -> None:
    row = wp.tid()
    size, texels = texture.shape[0], texture[row]
    scale = float(coarse.shape[0]) / float(size)
    for cell in range(coarse.shape[0] + 1):
        ends = _ends(coarse, row, cell, scale)
        for column in range(_first_column(cell, scale, size), _first_column(cell + 1, scale, size)):
            texels[column] = ends[0] + ends[1] * ((float(column) + 0.5) * scale + 0.5 - float(cell))


@wp.kernel
def _add(
    picture: wp.array2d[wp.vec3ub],
    table: wp.array[float],
    pixels: wp.array2d[wp.vec3],
    gain: wp.array2d[wp.vec3],
    spans: wp.array[wp.vec2i],
    texture: wp.array2d[wp.vec3],
) -> None:
    row = wp.tid()
    size, texels = texture.shape[0], texture[row]
    scale = float(gain.shape[0]) / float(size)
    top = int(_within((float(row) + 0.5) * scale - 0.5, float(gain.shape[0] - 1)))
    upper, lower = spans[top], spans[wp.min(top + 1, gain.shape[0] - 1)]
    for cell in range(wp.min(upper[0], lower[0]), wp.max(upper[1], lower[1]) + 1):
        gains = _ends(gain, row, cell, scale)
        if wp.length_sq(gains[0]) + wp.length_sq(gains[1]) == 0.0:
            continue
        places = _ends(pixels, row, cell, scale)
        for column in range(_first_column(cell, scale, size), _first_column(cell + 1, scale, size)):
            across = (float(column) + 0.5) * scale + 0.5 - float(cell)
            colour = _colour(picture, table, places[0] + places[1] * across)
            texels[column] = texels[column] + wp.cw_mul(gains[0] + gains[1] * across, colour)


@wp.kernel
def _encode(
    light: wp.array2d[float], table: wp.array[wp.uint8], encoded: wp.array2d[wp.uint8]
) -> None:
    row = wp.tid()
    steps = float(table.shape[0] - 1)
    for column in range(light.shape[1]):
        encoded[row, column] = table[int(_within(light[row, column], 1.0) * steps + 0.5)]


def enlarged(image: Float[Tensor, "coarse coarse 3"], size: int) -> Float[Tensor, "size size 3"]:
    """Bilinear."""
    texture = image.new_empty(size, size, 3, dtype=torch.float32)
    launch(_enlarge, (size,), image.float().contiguous(), texture)
    return texture


def add_picture(
    texture: Float[Tensor, "size size 3"],
    picture: UInt8[Tensor, "height width 3"],
    pixels: Float[Tensor, "coarse coarse 2"],
    gain: Float[Tensor, "coarse coarse 3"],
) -> None:
    """Add `gain` times the sRGB picture's light at `pixels`, in place and without gradients."""
    maps = (part.to(texture).contiguous() for part in (pad(pixels, (0, 1)), gain))
    source, table = picture.to(texture.device).contiguous(), texture.new_tensor(LINEAR_FROM_BYTE)
    # In each row, the first cell with any gain and the one after the last.
    used, cells = gain.to(texture.device).any(2), torch.arange(len(gain), device=texture.device)
    spans = torch.stack([cells.where(used, len(gain)).amin(1), (used * (cells + 1)).amax(1)], 1)
    launch(_add, (len(texture),), source, table, *maps, spans.int(), texture)


def as_srgb(texture: Float[Tensor, "size size 3"]) -> UInt8[Tensor, "size size 3"]:
    """`formats.srgb.linear_to_bytes`, on the texture's device and in one pass."""
    encoded = torch.empty_like(texture, dtype=torch.uint8)
    table = encoded.new_tensor(BYTE_FROM_LEVEL)
    launch(_encode, (len(texture),), texture.flatten(1), table, encoded.flatten(1))
    return encoded
