"""Full-size textures from a picture and coarse maps, in one pass over the texels."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="assignment, attr-defined, index, misc, return-value"

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})


@wp.func
def _bilinear(image: wp.array2d[wp.vec3], x: float, y: float) -> wp.vec3:
    across = wp.clamp(x, 0.0, float(image.shape[1] - 1))
    down = wp.clamp(y, 0.0, float(image.shape[0] - 1))
    left = int(across)
    top = int(down)
    right = wp.min(left + 1, image.shape[1] - 1)
    bottom = wp.min(top + 1, image.shape[0] - 1)
    upper = wp.lerp(image[top, left], image[top, right], across - float(left))
    lower = wp.lerp(image[bottom, left], image[bottom, right], across - float(left))
    return wp.lerp(upper, lower, down - float(top))


@wp.kernel
def _add(
    picture: wp.array2d[wp.vec3],
    pixels: wp.array2d[wp.vec3],
    gain: wp.array2d[wp.vec3],
    texture: wp.array2d[wp.vec3],
) -> None:
    row, column = wp.tid()
    scale = float(gain.shape[0]) / float(texture.shape[0])
    x = (float(column) + 0.5) * scale - 0.5
    y = (float(row) + 0.5) * scale - 0.5
    factor = _bilinear(gain, x, y)
    if wp.length_sq(factor) > 0.0:
        place = _bilinear(pixels, x, y)
        colour = _bilinear(picture, place[0], place[1])
        texture[row, column] = texture[row, column] + wp.cw_mul(factor, colour)


def add_picture(
    texture: Float[Tensor, "size size 3"],
    picture: Float[Tensor, "height width 3"],
    pixels: Float[Tensor, "coarse coarse 2"],
    gain: Float[Tensor, "coarse coarse 3"],
) -> None:
    """Add `gain` times the picture at `pixels` to the texture, in place and without gradients."""
    inputs = (part.to(texture).contiguous() for part in (picture, pad(pixels, (0, 1)), gain))
    launch(_add, (len(texture), len(texture)), *inputs, texture)


def enlarged(image: Float[Tensor, "coarse coarse 3"], size: int) -> Float[Tensor, "size size 3"]:
    """Bilinear."""
    planes = image.permute(2, 0, 1).contiguous()[None]
    large = torch.nn.functional.interpolate(planes, (size, size), mode="bilinear")
    return large[0].permute(1, 2, 0).contiguous()
