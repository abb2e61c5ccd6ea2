"""Which triangle each pixel sees, and where in it."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="assignment, attr-defined, index, misc, return-value"

from dataclasses import dataclass

import torch
import warp as wp
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import embedding_bag

from headsmith.render.backends import chosen_rasteriser
from headsmith.render.kernels import launch
from headsmith.render.with_pytorch3d import nearest_by_pytorch3d

wp.set_module_options({"enable_backward": False})

NEAR_MM = 1.0
"""A triangle with a corner nearer to a perspective camera than this is not drawn."""


# Warp's own min and max look for NaN, which here costs more than the comparison.
@wp.func
def _less(a: float, b: float) -> float:
    return wp.where(a < b, a, b)


@wp.func
def _more(a: float, b: float) -> float:
    return wp.where(a > b, a, b)


@wp.func
def _slope(upper: wp.vec3, lower: wp.vec3) -> float:
    """Columns for each row. Both triangles on an edge get the same, so they leave no crack."""
    return (lower[0] - upper[0]) / _more(lower[1] - upper[1], 1.0e-20)


@wp.kernel
def _draw(
    screen: wp.array2d[wp.vec3],
    triangles: wp.array[wp.vec3i],
    perspective: int,
    band_height: int,
    nearness: wp.array3d[float],
    nearest: wp.array3d[int],
) -> None:
    """Each thread owns a band of rows, so the result needs no atomics and never varies."""
    picture, band = wp.tid()
    first_row = band * band_height
    last_row = wp.min(first_row + band_height, nearest.shape[1]) - 1
    for index in range(triangles.shape[0]):
        corners = triangles[index]
        a = screen[picture, corners[0]]
        b = screen[picture, corners[1]]
        c = screen[picture, corners[2]]
        top = _more(wp.ceil(_less(a[1], _less(b[1], c[1]))), float(first_row))
        bottom = _less(wp.floor(_more(a[1], _more(b[1], c[1]))), float(last_row))
        left = _more(wp.ceil(_less(a[0], _less(b[0], c[0]))), 0.0)
        right = _less(wp.floor(_more(a[0], _more(b[0], c[0]))), float(nearest.shape[2] - 1))
        if _less(bottom - top, right - left) < 0.0:
            continue
        if perspective != 0 and _less(a[2], _less(b[2], c[2])) < NEAR_MM:
            continue
        # From the top corner to the bottom one.
        first = wp.where(a[1] < b[1], a, b)
        second = wp.where(a[1] < b[1], b, a)
        a = wp.where(first[1] < c[1], first, c)
        third = wp.where(first[1] < c[1], c, first)
        b = wp.where(second[1] < third[1], second, third)
        c = wp.where(second[1] < third[1], third, second)

        # What is linear on the screen and grows towards the camera.
        near = wp.vec3(-a[2], -b[2], -c[2])
        if perspective != 0:
            near = wp.vec3(1.0 / a[2], 1.0 / b[2], 1.0 / c[2])
        normal = wp.cross(
            wp.vec3(b[0] - a[0], b[1] - a[1], near[1] - near[0]),
            wp.vec3(c[0] - a[0], c[1] - a[1], near[2] - near[0]),
        )
        if normal[2] == 0.0 or not wp.isfinite(normal[2]):
            continue
        across = -normal[0] / normal[2]
        down = -normal[1] / normal[2]
        highest = wp.max(near)  # rounding must not lift a sliver off its corners
        whole = _slope(a, c)
        upper = _slope(a, b)
        lower = _slope(b, c)
        for row in range(int(top), int(bottom) + 1):
            y = float(row)
            one = a[0] + (y - a[1]) * whole
            other = wp.where(y < b[1], a[0] + (y - a[1]) * upper, b[0] + (y - b[1]) * lower)
            start = wp.ceil(_less(_more(_less(one, other), left), right + 1.0))
            end = wp.floor(_more(_less(_more(one, other), right), -1.0))
            base = near[0] + (y - a[1]) * down
            for column in range(int(start), int(end) + 1):
                value = _less(base + (float(column) - a[0]) * across, highest)
                old = nearness[picture, row, column]
                drawn = nearest[picture, row, column]
                nearness[picture, row, column] = _more(value, old)
                nearest[picture, row, column] = wp.where(value > old, index, drawn)


def nearest_triangles(
    screen: Float[Tensor, "batch vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    size: tuple[int, int],
    perspective: bool = True,
) -> tuple[Int[Tensor, "batch height width"], Float[Tensor, "batch height width"]]:
    """The triangle at each pixel's centre (-1 for none) and its depth, without gradients.

    `screen` is what `Cameras.project` gives; `size` is height and width.
    """
    if chosen_rasteriser() == "pytorch3d":
        return nearest_by_pytorch3d(screen, triangles, size, perspective, NEAR_MM)
    shape = (len(screen), *size)
    nearness = torch.full(shape, 0.0 if perspective else -torch.inf, device=screen.device)
    nearest = torch.full(shape, -1, dtype=torch.int32, device=screen.device)
    bands = size[0] if screen.is_cuda else 1
    points, corners = screen.float().contiguous(), triangles.int().contiguous()
    arguments = (points, corners, int(perspective), size[0] // bands, nearness, nearest)
    launch(_draw, (len(screen), bands), *arguments)
    return nearest, nearness.reciprocal_() if perspective else nearness.neg_()


@dataclass(frozen=True, eq=False)
class Fragments:
    """The covered pixels of a batch of pictures, as flat lists."""

    covered: Bool[Tensor, "batch height width"]
    picture: Int[Tensor, " pixel"]
    triangle: Int[Tensor, " pixel"]
    corners: Int[Tensor, "pixel 3"]
    weights: Float[Tensor, "pixel 3"]
    """Barycentric coordinates on the surface. Gradients reach the vertices through them."""

    def of_vertices(self, values: Float[Tensor, "#batch vertex k"]) -> Float[Tensor, "pixel k"]:
        first = self.picture[:, None] * values.shape[1] if len(values) > 1 else 0
        return self._blend(values.flatten(0, 1), self.corners + first)

    def of_corners(self, values: Float[Tensor, "triangle 3 k"]) -> Float[Tensor, "pixel k"]:
        rows = 3 * self.triangle[:, None] + torch.arange(3, device=self.triangle.device)
        return self._blend(values.flatten(0, 1), rows)

    def image(
        self, values: Float[Tensor, "pixel k"], background: float = 0.0
    ) -> Float[Tensor, "batch height width k"]:
        blank = values.new_full((*self.covered.shape, values.shape[-1]), background)
        places = self.covered.flatten().nonzero()[:, 0]
        return blank.flatten(0, 2).index_copy_(0, places, values).view_as(blank)

    def _blend(
        self, values: Float[Tensor, "row k"], rows: Int[Tensor, "pixel 3"]
    ) -> Float[Tensor, "pixel k"]:
        plain = not (values.requires_grad or self.weights.requires_grad)
        if plain and values.dtype == self.weights.dtype and values.numel():
            # One fused pass. Its gradient is slow, and is taken the other way.
            weights = self.weights.contiguous()
            return embedding_bag(rows, values.contiguous(), mode="sum", per_sample_weights=weights)
        corners = values.index_select(0, rows.flatten()).unflatten(0, rows.shape)
        (a, b, c), (u, v, w) = corners.unbind(1), self.weights[..., None].unbind(1)
        return (a * u).addcmul(b, v).addcmul(c, w)


def rasterise(
    screen: Float[Tensor, "batch vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    size: tuple[int, int],
    perspective: bool = True,
) -> Fragments:
    """Differentiable inside the surface. Outlines carry no gradient, and need their own term."""
    nearest, _ = nearest_triangles(screen, triangles, size, perspective)
    covered = nearest >= 0
    picture, row, column = covered.nonzero(as_tuple=True)
    triangle = nearest[covered].long()
    corners = triangles.index_select(0, triangle)
    # Corner by corner, since sums along a last axis of three are not vectorised.
    rows = (corners.T + picture * screen.shape[1]).flatten()
    x, y, depth = (
        axis.index_select(0, rows).view(3, -1) for axis in screen.flatten(0, 1).T.contiguous()
    )
    x, y = x - column, y - row
    weights = x.roll(-1, 0) * y.roll(1, 0) - y.roll(-1, 0) * x.roll(1, 0)
    if perspective:
        weights = weights / depth
    return Fragments(covered, picture, triangle, corners, (weights / weights.sum(0)).T.contiguous())
