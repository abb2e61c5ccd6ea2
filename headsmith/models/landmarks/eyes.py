"""The lids and the iris of each eye, from a close crop."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.measure import points_in_poly

from headsmith.models.landmarks.crops import Points, Pyramid, Square, direction, jittered_crops
from headsmith.models.landmarks.mesh import Mesh
from headsmith.models.landmarks.networks import run_network
from headsmith.models.landmarks.topology import RIGHT_LOWER_LID, RIGHT_UPPER_LID, mirrored

_INPUT_PX = 64
_CROP_MARGIN = 2.7  # eye widths; corners and iris are measurably worse at MediaPipe's own 2.3
_MIN_EYE_WIDTH = 0.14  # of the face's size: a turned face's far eye is narrower, but no smaller
_LOWER_THEN_UPPER = RIGHT_LOWER_LID + RIGHT_UPPER_LID[1:-1]  # the order of the first outputs
_AS_RING = [*range(9), *range(15, 8, -1)]
_FAR_FROM_MESH = (0.2, 0.4)  # eye widths: across this range, the close reading loses its say

# The limbus is sought on rays just below the horizontal, where the lids seldom cover it.
_RAY_ANGLES = np.radians(np.linspace(0, 20, 9))
_RAY_RADII = np.linspace(0.7, 1.3, 61)  # of the network's radius
_PATCH_RADIUS_PX = 16
_PATCH_BLUR_PX = 1.5
_EDGE_TOP = 0.6  # the edge is the centroid of the slopes above this share of the steepest
# Across each of these ranges, the edge's say in the iris's width rises from none to all.
_CLEAR_RADIUS_PX = (3, 6)
_CLEAR_CONTRAST = (0.08, 0.2)  # the white's lead over the iris, as a share of the white
_CLEAR_OF_LIDS = (0.2, 0.7)  # share of the rays


@dataclass(frozen=True)
class Eye:
    indices: tuple[int, ...]
    """Which of the 468 points `lids` are."""
    lids: Points
    iris: Points
    """The centre, then the rim: towards the subject's left, up, right and down."""


def read_eye(pyramid: Pyramid, mesh: Mesh, left: bool, crop_count: int) -> Eye:
    """One eye, as the mean over jittered crops."""
    indices = mirrored(_LOWER_THEN_UPPER) if left else _LOWER_THEN_UPPER
    coarse = mesh.points[list(indices)]
    outer, inner = coarse[[0, 8]]
    width = max(float(np.linalg.norm(outer - inner)), _MIN_EYE_WIDTH * mesh.square.side)
    angle = direction(inner, outer) if left else direction(outer, inner)
    x, y = (outer + inner) / 2
    # The network knows right eyes only, so it sees the left one in a mirror.
    square = Square(x, y, width * _CROP_MARGIN, angle, mirrored=left)
    readings = []
    for crop, shown in jittered_crops(pyramid, square, _INPUT_PX, crop_count, metered=1):
        contours, iris = (out.reshape(-1, 3)[:, :2] for out in run_network("iris_landmark", crop))
        readings.append(shown.to_picture(np.vstack([contours[: len(indices)], iris]) / _INPUT_PX))
    lids, iris = np.split(np.mean(readings, axis=0), [len(indices)])
    if left:
        iris = iris[[0, 3, 2, 1, 4]]

    # Behind dark lenses or hair the close crop shows nothing, and the whole face knows better.
    apart = np.linalg.norm(lids - coarse, axis=1).mean() / width
    back = _ramp(apart, _FAR_FROM_MESH) * (coarse - lids)
    lids, iris = lids + back, iris + back.mean(axis=0)
    return Eye(indices, lids, snap_to_limbus(pyramid, iris, lids[_AS_RING]))


def snap_to_limbus(pyramid: Pyramid, iris: Points, opening: Points) -> Points:
    """Scale and slide an iris onto the edges between it and the white, as far as both are clear.

    The network sees an iris about 10 px wide, so it partly guesses the width from the eye's size.
    """
    half_width = (iris[1] - iris[3]) / 2
    radius = float(np.linalg.norm(half_width))
    trust = _ramp(radius, _CLEAR_RADIUS_PX)
    if not trust:
        return iris
    size = 4 * _PATCH_RADIUS_PX
    square = Square(iris[0, 0], iris[0, 1], 4 * radius, direction(iris[3], iris[1]))
    # Red tells the white from a blue or a brown iris alike, and shows veins least.
    red = np.asarray(pyramid.crop(square, size), dtype=float)[..., 0]
    red = ndimage.gaussian_filter(red, _PATCH_BLUR_PX)
    reaches = []
    for side in (1, -1):
        rays = np.stack([side * np.cos(_RAY_ANGLES), np.sin(_RAY_ANGLES)], axis=1)
        columns, rows = (size - 1) / 2 + _PATCH_RADIUS_PX * rays.T[:, :, None] * _RAY_RADII
        profile = ndimage.map_coordinates(red, [rows, columns]).mean(axis=0)
        slope = np.gradient(profile)
        if slope.max() <= 0:
            return iris
        weights = np.maximum(slope - _EDGE_TOP * slope.max(), 0)
        reaches.append(weights @ _RAY_RADII / weights.sum())
        white = profile[slope.argmax() :].max()
        contrast = (white - profile[: slope.argmax() + 1].min()) / max(white, 1)
        seen = points_in_poly(square.to_picture(0.5 + rays * reaches[-1] / 4), opening).mean()
        trust = min(trust, _ramp(contrast, _CLEAR_CONTRAST), _ramp(seen, _CLEAR_OF_LIDS))
    centre = iris[0] + half_width * (reaches[0] - reaches[1]) / 2
    return iris + trust * (centre + (iris - iris[0]) * np.mean(reaches) - iris)


def _ramp(value: float, span: tuple[float, float]) -> float:
    """From 0 to 1 across `span`. A threshold would let near-equal photos give unequal points."""
    return float(np.interp(value, span, (0, 1)))
