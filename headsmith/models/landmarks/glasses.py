"""Glasses, told by unbroken edges where bare skin has none, and by dark lenses.

Lengths are in units of half the distance between the eyes, as it would be seen from the front.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Int, UInt8
from PIL import Image, ImageDraw, ImageFilter
from scipy import ndimage

from headsmith.models.landmarks import topology
from headsmith.models.landmarks.crops import Points, Pyramid, Square, direction, resample

Map = Float[np.ndarray, "row column"]
Point = Float[np.ndarray, "2"]


class Zone(NamedTuple):
    """A rectangle, in units from a landmark."""

    half_width: float
    top: float
    bottom: float


_UNIT_PX = 32
_CHART_PX = 8 * _UNIT_PX
_UNIT_PER_FACE_HEIGHT = 0.18  # height, unlike eye distance, does not shrink as the head turns
_BLUR_PX = 0.8
_BLACK_LEVEL = 0.25  # of the skin's brightness: keeps noise in shadows from counting as edges
_SKIN = (50, 280, 205, 425, 5, 195, 151)  # cheeks, nose and forehead, clear of most lenses
_EYES = (topology.RIGHT_EYE, topology.LEFT_EYE)
_EAR_TOPS = (127, 356)

# Evidence. Slopes are in log brightness a unit.
_BRIDGE = Zone(0.35, -0.2, 0.45)
_LOWER_RIM = Zone(0.5, 0.45, 1.15)
_LENS_BELOW_EYE = Zone(0.45, 0.1, 0.5)
_BROKEN_SHARE = 0.25  # of an edge's length may be lost to a glint
_MIN_BRIDGE_SLOPE = 1.5
_MIN_FRAME_SLOPE = 1.75  # geometric mean of bridge and rims: a frown or a smile gives only one
_DARK_LENS = -0.6  # about a third of the skin's brightness

# The mask.
_BARE_NOSE = (4, 278, 327, 2, 98, 48)  # frames pass above and beside these
_LENS_DROP = 0.22  # of its centre below the eye's
_RIM_RADII = (0.42, 1.35)
_RIM_RAYS = 128
_LASHES = 0.1  # edges this near to an eye are its own
_RIM_HALF_WIDTH = 0.2
_CLEAR_TOP = -0.15  # above this, a rim cannot be told from a brow, so no lens counts as clear
_DARK_LENS_ZONE, _LENS_CORNER = Zone(1.1, -1.0, 1.25), 0.55
_BAR_WIDTH = 0.6  # of the bridge and the arms
_ARM_RISE = 0.15
_FEATHER_PX = 1.5


@dataclass(frozen=True)
class _Chart:
    """The eyes and their surround, level and at a fixed scale."""

    square: Square
    brightness: Map
    """A logarithm, relative to the skin's, so that neither light nor skin tone matters."""
    points: Points

    @classmethod
    def of(cls, pixels: UInt8[np.ndarray, "height width 3"], landmarks: Points) -> "_Chart":
        right, left = (landmarks[list(eye)].mean(axis=0) for eye in _EYES)
        height = math.dist(landmarks[topology.FOREHEAD], landmarks[topology.CHIN])
        unit = max(math.dist(right, left) / 2, _UNIT_PER_FACE_HEIGHT * height, 1)
        x, y = (right + left) / 2
        square = Square(x, y, unit * _CHART_PX / _UNIT_PX, direction(right, left))
        grey = np.asarray(Pyramid(pixels).crop(square, _CHART_PX).convert("F"))
        points = square.to_shares(landmarks) * _CHART_PX - 0.5
        skin = np.median(_sample(grey, points[list(_SKIN)])) + 1
        brightness = np.log((grey / skin + _BLACK_LEVEL) / (1 + _BLACK_LEVEL))
        return cls(square, ndimage.gaussian_filter(brightness, _BLUR_PX), points)

    @property
    def eyes(self) -> list[Point]:
        return [self.points[list(eye)].mean(axis=0) for eye in _EYES]

    def strip(self, origin: Point, zone: Zone) -> Map:
        half_width, top, bottom = np.array(zone) * _UNIT_PX
        grid = np.meshgrid(np.arange(-half_width, half_width), np.arange(top, bottom))
        return _sample(self.brightness, origin + np.stack(grid, axis=-1))


def glasses_mask(
    pixels: UInt8[np.ndarray, "height width 3"], landmarks: Float[np.ndarray, "468 2"]
) -> Float32[np.ndarray, "height width"]:
    """1 on frames and dark lenses; all 0 if there are no glasses."""
    height, width = pixels.shape[:2]
    chart = _Chart.of(pixels, np.asarray(landmarks, dtype=float))
    dark = all(np.median(chart.strip(eye, _LENS_BELOW_EYE)) < _DARK_LENS for eye in chart.eyes)
    if not dark and not _has_frame(chart):
        return np.zeros((height, width), np.float32)
    side = max(height, width)
    scale = _CHART_PX / chart.square.side
    x, y = chart.square.to_shares(np.full(2, (side - 1) / 2)) * _CHART_PX - 0.5
    mask = resample(_draw(chart, dark), Square(x, y, side * scale, -chart.square.angle), side)
    return np.asarray(mask, np.float32)[:height, :width] / 255


def _has_frame(chart: _Chart) -> bool:
    bridge = _unbroken_edge(chart.strip(chart.points[topology.NOSE_BRIDGE], _BRIDGE))
    rims = np.mean([_unbroken_edge(chart.strip(eye, _LOWER_RIM)) for eye in chart.eyes])
    return bool(bridge > _MIN_BRIDGE_SLOPE and bridge * rims > _MIN_FRAME_SLOPE**2)


def _draw(chart: _Chart, dark: bool) -> Image.Image:
    """Rims or dark lenses, a bridge between them, and arms."""
    bridge = chart.points[topology.NOSE_BRIDGE]
    # Lenses stand about as far before the eyes as the bridge does, so they shift as it does.
    parallax = np.array([bridge[0] - np.mean(chart.eyes, axis=0)[0], 0])
    canvas = Image.new("L", (_CHART_PX, _CHART_PX))
    pen = ImageDraw.Draw(canvas)
    rise = np.array([0, _ARM_RISE * _UNIT_PX])
    for eye, ear in zip(chart.eyes, chart.points[list(_EAR_TOPS)], strict=True):
        bar = np.ravel([bridge, eye - rise, ear + (ear - eye) / 2 - rise]).tolist()
        pen.line(bar, fill=255, width=round(_BAR_WIDTH * _UNIT_PX))
    for eye, opening in zip(chart.eyes, _EYES, strict=True):
        if dark:
            half_width, top, bottom = np.array(_DARK_LENS_ZONE) * _UNIT_PX
            for x, y in (eye, eye + parallax):
                box = (x - half_width, y + top, x + half_width, y + bottom)
                pen.rounded_rectangle(box, _LENS_CORNER * _UNIT_PX, 255)
            continue
        outside, inside = _rim(chart, eye + parallax / 2 + [0, _LENS_DROP * _UNIT_PX])
        inside[:, 1] = inside[:, 1].clip(eye[1] + _CLEAR_TOP * _UNIT_PX)
        pen.polygon(outside.ravel().tolist(), fill=255)
        pen.polygon(inside.ravel().tolist(), fill=0)
        pen.polygon(chart.points[list(opening)].ravel().tolist(), fill=0)
    pen.polygon(chart.points[list(_BARE_NOSE)].ravel().tolist(), fill=0)
    return canvas.filter(ImageFilter.GaussianBlur(_FEATHER_PX))


def _rim(chart: _Chart, centre: Point) -> tuple[Points, Points]:
    """The outer and the inner border of the strongest edge that runs all around `centre`."""
    eyes = Image.new("1", (_CHART_PX, _CHART_PX))
    for opening in _EYES:
        ImageDraw.Draw(eyes).polygon(chart.points[list(opening)].ravel().tolist(), fill=1)
    clear = ndimage.distance_transform_edt(~np.asarray(eyes)) > _LASHES * _UNIT_PX
    radii = np.arange(*np.array(_RIM_RADII) * _UNIT_PX)
    angles = np.arange(_RIM_RAYS) * 2 * np.pi / _RIM_RAYS
    rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    places = centre + radii[:, None, None] * rays
    slopes = np.abs(np.gradient(_sample(chart.brightness, places), axis=0))
    # Blurred along the ray, a rim's two edges become one ridge.
    strength = ndimage.gaussian_filter1d(slopes * _sample(clear * 1.0, places), 1.5, axis=0) ** 0.5
    # The middle one of three turns has no loose ends.
    found = radii[_strongest_path(np.tile(strength, 3))[_RIM_RAYS:-_RIM_RAYS]]
    margin = _RIM_HALF_WIDTH * _UNIT_PX
    outside = ndimage.maximum_filter1d(found, 5, mode="wrap") + margin
    inside = ndimage.minimum_filter1d(found, 5, mode="wrap") - margin
    return centre + outside[:, None] * rays, centre + inside[:, None] * rays


def _sample(values: Map, points: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point"]:
    rows_and_columns = [points[..., 1], points[..., 0]]
    return ndimage.map_coordinates(values, rows_and_columns, order=1, mode="nearest")


def _unbroken_edge(strip: Map) -> float:
    """The slope that the best edge across a strip keeps up for most of its way."""
    slopes = np.gradient(strip, axis=0) * _UNIT_PX
    columns = np.arange(strip.shape[1])
    # The root makes a long faint edge outweigh a short strong one.
    edges = (s[_strongest_path(np.sqrt(s.clip(0))), columns] for s in (slopes, -slopes))
    return max(float(np.quantile(edge, _BROKEN_SHARE)) for edge in edges)


def _strongest_path(strength: Map) -> Int[np.ndarray, " column"]:
    """The row at each column of the strongest path that moves by at most a row a column."""
    totals = strength.T.copy()
    for column in range(1, len(totals)):
        totals[column] += ndimage.maximum_filter1d(totals[column - 1], 3)
    path = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        low = max(path[-1] - 1, 0)
        path.append(low + int(total[low : path[-1] + 2].argmax()))
    return np.array(path[::-1])
