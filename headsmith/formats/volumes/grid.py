"""A CT on a grid of millimetre cubes, whatever grid it was stored on."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage, sparse

from headsmith.errors import InputError

AIR_HU, METAL_HU = -1024, 3071
"""The usual scale's ends. Padding lies below it and metal above, and both are clipped."""
MOST_VOXELS = 600_000_000
"""In the file, and on the grid of millimetres."""
THICKEST_MM = 6.0
SHORTEST_MM = 40.0
_SQUARE = 1e-3  # the cosine between two axes that count as perpendicular


@dataclass(frozen=True, eq=False)
class Volume:
    """Hounsfield units, a millimetre apart along three perpendicular axes."""

    hounsfield: Int[np.ndarray, "i j k"]
    to_world: Float[np.ndarray, "4 4"]
    """From indices to DICOM's patient frame (LPS), in millimetres. It may mirror."""
    source_spacing_mm: tuple[float, float, float]
    """The widest step along each axis of the file."""
    leaning_sides: Float[np.ndarray, "side 4"] | None = None
    """Of a tilted stack, which does not fill the grid: planes that are positive inside it."""

    def world(self, indices: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
        return indices @ self.to_world[:3, :3].T + self.to_world[:3, 3]

    def indices(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
        return (points - self.to_world[:3, 3]) @ self.to_world[:3, :3]

    def depth_mm(self, points: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, " n"]:
        """How far inside the outermost voxels that were scanned."""
        at = self.indices(points)
        depths = [at, np.array(self.hounsfield.shape) - 1 - at]
        if self.leaning_sides is not None:
            # Its steps reach half a voxel either way.
            depths.append(points @ self.leaning_sides[:, :3].T + self.leaning_sides[:, 3] - 0.5)
        return np.hstack(depths).min(1)


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a file's voxels lie. The axes may lean, and the steps may differ."""

    origin: Float[np.ndarray, " 3"]
    axes: Float[np.ndarray, "axis 3"]
    """Of length 1."""
    places_mm: tuple[Float[np.ndarray, " n"], ...]
    """Along each axis, rising from 0."""

    def __post_init__(self) -> None:
        """Refuses what is too large or too coarse, before any voxel is read."""
        numbers = np.concatenate([self.origin, self.axes.ravel(), *self.places_mm])
        if not np.isfinite(numbers).all() or abs(np.linalg.det(self.axes)) < 0.5:
            raise InputError("its header gives no usable position and orientation")
        sides = [float(places[-1]) for places in self.places_mm]
        size = " x ".join(f"{side:.4g}" for side in sides)
        if min(sides) < SHORTEST_MM:
            raise InputError(f"it spans only {size} mm, which holds no head")
        if max(self.spacing_mm) > THICKEST_MM + 0.01:
            raise InputError(
                f"its slices are {max(self.spacing_mm):.3g} mm apart, and a skull needs "
                f"{THICKEST_MM:g} mm or less: export the thin series"
            )
        if np.prod(sides) > MOST_VOXELS:
            raise InputError(f"it spans {size} mm, which is too large: crop it to the head")

    @property
    def spacing_mm(self) -> tuple[float, float, float]:
        first, second, third = (float(np.diff(places).max()) for places in self.places_mm)
        return first, second, third


def check_count(shape: tuple[int, ...]) -> None:
    if np.prod(shape, dtype=float) > MOST_VOXELS:
        raise InputError(
            f"it has {' x '.join(map(str, shape))} voxels, and the limit is "
            f"{MOST_VOXELS // 10**6} million: crop it to the head"
        )


def as_hounsfield(values: Float[np.ndarray, "*n"]) -> Int[np.ndarray, "*n"]:
    if values.dtype.kind == "f":
        values = np.rint(np.nan_to_num(values, nan=AIR_HU))
    elif values.dtype != np.int16:
        values = values.astype(np.int64)
    return values.clip(AIR_HU, METAL_HU).astype(np.int16, copy=False)


def on_cubes(values: Int[np.ndarray, "i j k"], layout: Layout) -> Volume:
    """Finer voxels are averaged, coarser ones interpolated, and a tilted stack is set square."""
    for axis in np.argsort(layout.spacing_mm):
        values = _resampled(values, int(axis), layout.places_mm[axis])
    axes, origin, sides = layout.axes, layout.origin, None
    if np.abs(axes @ axes.T - np.eye(3)).max() > _SQUARE:
        across = np.linalg.inv(axes).T
        planes = np.c_[across, -across @ origin]
        sides = np.r_[planes, np.c_[np.zeros((3, 3)), np.array(values.shape) - 1] - planes]
        sides /= np.linalg.norm(sides[:, :3], axis=1, keepdims=True)
        values, axes, origin = _squared(values, axes, origin)
    to_world = np.vstack([np.c_[axes.T, origin], [0, 0, 0, 1]])
    return Volume(values, to_world, layout.spacing_mm, sides)


def _resampled(
    values: Int[np.ndarray, "i j k"], axis: int, places: Float[np.ndarray, " n"]
) -> Int[np.ndarray, "i j k"]:
    if np.abs(places - np.arange(len(places))).max() < 0.01:
        return values
    # Each new voxel is the mean, over what it is wider than the old, of their linear interpolant.
    wanted, taps = np.arange(int(places[-1] + 1e-3) + 1), np.linspace(-0.5, 0.5, 9)
    width = np.sqrt(max(0.0, 1 - float(np.median(np.diff(places))) ** 2))
    at = np.interp((wanted[:, None] + width * taps).ravel(), places, np.arange(len(places)))
    low = np.minimum(at.astype(int), len(places) - 2)
    rows, shares = wanted.repeat(len(taps)), np.r_[low + 1 - at, at - low] / len(taps)
    mix = sparse.csr_array((shares.astype(np.float32), (np.r_[rows, rows], np.r_[low, low + 1])))
    mix.resize(len(wanted), len(places))
    shape = [len(wanted) if each == axis else size for each, size in enumerate(values.shape)]
    result = np.empty(shape, np.int16)
    order = (1 if axis == 0 else 0, axis)
    planes = (np.moveaxis(each, order, (0, 1)) for each in (values, result))
    for old, new in zip(*planes, strict=True):
        new[:] = np.rint(mix @ old.astype(np.float32))
    return result


def _squared(
    values: Int[np.ndarray, "i j k"], axes: Float[np.ndarray, "3 3"], origin: np.ndarray
) -> tuple[Int[np.ndarray, "i j k"], Float[np.ndarray, "3 3"], Float[np.ndarray, " 3"]]:
    """The last two axes, which span a slice, stay as they are."""
    square = np.linalg.qr(axes[::-1].T)[0].T[::-1]
    square = square * np.sign((square * axes).sum(1, keepdims=True))
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(values.shape) - 1)
    reach = corners @ axes @ square.T
    low, back = np.floor(reach.min(0)), np.linalg.inv(axes.T) @ square.T
    shape = tuple((reach.max(0) - low).astype(int) + 1)
    check_count(shape)
    values = ndimage.affine_transform(values, back, back @ low, shape, order=1, cval=AIR_HU)
    return values, square, origin + low @ square
