"""A tangent-space normal map from a displacement map, with slopes in true millimetres."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="attr-defined, index, misc"

import functools

import numpy as np
import torch
import warp as wp
from jaxtyping import Float, UInt8
from torch import Tensor

from headsmith.geometry.seams import split_at_seams
from headsmith.models.flex.chart import Chart
from headsmith.render.baking import texels, with_gutter
from headsmith.render.kernels import launch
from headsmith.render.tangents import split_tangents

wp.set_module_options({"enable_backward": False})

GRID_PX = 512
"""The stretch of the map changes slowly, and is looked up in a grid of this size."""


@wp.kernel
def _normals(
    heights: wp.array2d[float], to_slopes: wp.array2d[wp.vec4], normals: wp.array2d[wp.vec3ub]
) -> None:
    row, cell = wp.tid()
    last, cells = heights.shape[0] - 1, to_slopes.shape[0]
    scale = float(cells) / float(last + 1)
    y = wp.clamp((float(row) + 0.5) * scale - 0.5, 0.0, float(cells) - 1.001)
    top, down = int(y), y - wp.floor(y)
    # A thread has the texels between the centres of two cells of the grid.
    before, after = wp.max(cell - 1, 0), wp.min(cell, cells - 1)
    left = wp.lerp(to_slopes[top, before], to_slopes[top + 1, before], down)
    right = wp.lerp(to_slopes[top, after], to_slopes[top + 1, after], down)
    above, below = heights[wp.max(row - 1, 0)], heights[wp.min(row + 1, last)]
    first = int(wp.ceil((float(cell) - 0.5) / scale - 0.5))
    end = int(wp.ceil((float(cell) + 0.5) / scale - 0.5))
    for column in range(wp.max(first, 0), wp.min(end, last + 1)):
        matrix = wp.lerp(left, right, (float(column) + 0.5) * scale + 0.5 - float(cell))
        by_column = heights[row, wp.min(column + 1, last)] - heights[row, wp.max(column - 1, 0)]
        by_row = below[column] - above[column]
        along = -0.5 * (matrix[0] * by_column + matrix[1] * by_row)
        up = -0.5 * (matrix[2] * by_column + matrix[3] * by_row)
        out = 127.5 / wp.sqrt(along * along + up * up + 1.0)
        normals[row, column] = wp.vec3ub(
            wp.uint8(128.0 + along * out), wp.uint8(128.0 + up * out), wp.uint8(128.0 + out)
        )


def normal_map(
    chart: Chart, displacement_mm: Float[Tensor, "size size"]
) -> UInt8[np.ndarray, "size size 3"]:
    """As glTF defines it, for the tangents that `head.glb` holds: red right, green up the map."""
    to_slopes = _to_slopes(chart).to(displacement_mm.device)
    normals = displacement_mm.new_empty(chart.size, chart.size, 3, dtype=torch.uint8)
    launch(_normals, (chart.size, GRID_PX + 1), displacement_mm.contiguous(), to_slopes, normals)
    return normals.cpu().numpy()


@functools.lru_cache(1)
def _to_slopes(chart: Chart) -> Float[Tensor, "grid grid 4"]:
    """Columns and rows for a millimetre along the tangent, then the same for the bitangent."""
    uvs = (chart.corner_places + 0.5) / chart.size
    split = split_at_seams(chart.triangles.numpy(), uvs.numpy())
    tangents = split_tangents(chart.vertices, chart.normals, split)[torch.tensor(split.triangles)]
    frames = torch.stack(
        [tangents, torch.linalg.cross(chart.normals[chart.triangles], tangents)], 2
    )
    found = with_gutter(texels(chart.triangles, uvs, GRID_PX))
    return found.image(found.of_corners((frames @ chart.to_texels[:, None]).flatten(2)))[0]
