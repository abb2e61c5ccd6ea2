"""Turned, scaled and mirrored square crops, and the way back from their pixels to the photo's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, UInt8
from PIL import Image

Points = Float[np.ndarray, "point 2"]

# Halving goes strip by strip, so that a huge photo is never copied whole.
_STRIP_PIXELS = 1 << 20


@dataclass(frozen=True)
class Square:
    """A square of a picture. (0, 0) is the centre of the picture's top-left pixel."""

    x: float
    y: float
    side: float
    angle: float = 0.0
    """Of the square's x axis, in radians, clockwise as seen."""
    mirrored: bool = False

    @classmethod
    def around(cls, points: Points, angle: float) -> "Square":
        """The smallest square at this angle that holds the points, centred on them."""
        axes = cls(0, 0, 1, angle).axes
        along = points @ axes.T
        low, high = along.min(axis=0), along.max(axis=0)
        x, y = (low + high) / 2 @ axes
        return cls(float(x), float(y), float((high - low).max()), angle)

    @property
    def centre(self) -> Float[np.ndarray, "2"]:
        return np.array([self.x, self.y])

    @property
    def axes(self) -> Float[np.ndarray, "2 2"]:
        """Rows: the unit vectors, in the picture, of the crop's right and down."""
        cos, sin, sign = math.cos(self.angle), math.sin(self.angle), -1 if self.mirrored else 1
        return np.array([[sign * cos, sign * sin], [-sin, cos]])

    def scaled(self, factor: float) -> "Square":
        return replace(self, side=self.side * factor)

    def turned(self, angle: float) -> "Square":
        return replace(self, angle=self.angle + angle)

    def flipped(self) -> "Square":
        return replace(self, mirrored=not self.mirrored)

    def shifted(self, right: float, down: float) -> "Square":
        """Moved along its own axes, by shares of its side."""
        x, y = self.to_picture(np.array([right, down]) + 0.5)
        return replace(self, x=float(x), y=float(y))

    def to_picture(self, shares: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point 2"]:
        """From shares of the side, with (0, 0) at the crop's top-left corner, to pixels."""
        return (shares - 0.5) * self.side @ self.axes + self.centre

    def to_shares(self, pixels: Float[np.ndarray, "*point 2"]) -> Float[np.ndarray, "*point 2"]:
        """The inverse of `to_picture`."""
        return (pixels - self.centre) @ self.axes.T / self.side + 0.5


def direction(start: Float[np.ndarray, "2"], end: Float[np.ndarray, "2"]) -> float:
    """The angle of the line from `start` to `end`, as `Square.angle` counts it."""
    return math.atan2(end[1] - start[1], end[0] - start[0])


def resample(
    picture: Image.Image,
    square: Square,
    size: int,
    method: Image.Resampling = Image.Resampling.BILINEAR,
) -> Image.Image:
    """A crop with no anti-aliasing, for a picture that is about at the crop's scale already."""
    (a, d), (b, e) = square.axes * square.side / size
    c, f = square.to_picture(np.zeros(2)) + 0.5  # Pillow counts from the pixel's corner
    return picture.transform((size, size), Image.Transform.AFFINE, (a, b, c, d, e, f), method)


class Pyramid:
    """A picture and its halvings, so that a crop costs the same at any scale."""

    def __init__(self, pixels: UInt8[np.ndarray, "height width 3"]) -> None:
        self.height, self.width = pixels.shape[:2]
        self._levels = [pixels]

    def window(self, left: float, top: float, step: float, size: tuple[int, int]) -> Image.Image:
        """An anti-aliased, unturned crop with `step` pixels to each of its own; black outside.

        `left` and `top` are its outer edges, counted from the picture's outer edges.
        """
        # The level is at least 1.5 times finer than the crop, so the filter hides its aliasing.
        level = max(0, math.floor(math.log2(step / 1.5)))
        pixels, step, origin = self._level(level), step / 2**level, np.array([left, top]) / 2**level
        extent = np.array(pixels.shape[1::-1])
        first = np.clip(np.ceil(-origin / step), 0, size).astype(int)
        last = np.clip(np.floor((extent - origin) / step), 0, size).astype(int)
        window = Image.new("RGB", size)
        if (last > first).all():
            start, end = np.clip([origin + first * step, origin + last * step], 0, extent)
            reach = 2 * max(step, 1) + 1  # of the bicubic filter
            low = np.maximum(start - reach, 0).astype(int)
            high = np.ceil(end + reach).astype(int)
            part = Image.fromarray(pixels[low[1] : high[1], low[0] : high[0]])
            box = (*(start - low), *(end - low))
            part = part.resize(tuple(last - first), Image.Resampling.BICUBIC, box)
            window.paste(part, tuple(first))
        return window

    def crop(self, square: Square, size: int) -> Image.Image:
        """An anti-aliased crop; black outside the picture."""
        step = square.side / size
        margin = math.ceil(size * (np.abs(square.axes[0]).sum() - 1) / 2) + 2
        span = size + 2 * margin
        left, top = square.centre + 0.5 - span * step / 2
        middle = (span - 1) / 2
        inner = replace(square, x=middle, y=middle, side=size)
        return resample(self.window(left, top, step, (span, span)), inner, size)

    def _level(self, level: int) -> UInt8[np.ndarray, "height width 3"]:
        while len(self._levels) <= level:
            self._levels.append(_halve(self._levels[-1]))
        return self._levels[level]


def _halve(pixels: UInt8[np.ndarray, "height width 3"]) -> UInt8[np.ndarray, "half_h half_w 3"]:
    height, width = pixels.shape[:2]
    half = np.empty(((height + 1) // 2, (width + 1) // 2, 3), np.uint8)
    rows = max(1, _STRIP_PIXELS // (2 * width))
    for row in range(0, len(half), rows):
        strip = Image.fromarray(pixels[2 * row : 2 * (row + rows)])
        half[row : row + rows] = np.asarray(strip.reduce(2))
    return half


# Exposure is set by the brightest tones but for highlights, and may rise by so much at most.
_BRIGHT_QUANTILE = 0.97
_BRIGHT_LEVEL = 200
_MAX_GAIN = 16.0


def brighten(picture: Image.Image, metered: float = 1.0) -> Image.Image:
    """Raise the exposure of a dim picture, metering on this central share of its side."""
    inset = round(picture.width * (1 - metered) / 2)
    centre = picture.crop((inset, inset, picture.width - inset, picture.height - inset))
    below = np.cumsum(np.reshape(centre.histogram(), (3, 256)), axis=1).min(axis=0)
    bright = np.interp(_BRIGHT_QUANTILE * below[-1], below, np.arange(256))
    gain = min(_BRIGHT_LEVEL / max(bright, 1), _MAX_GAIN)
    if gain <= 1:
        return picture
    return picture.point(np.minimum(np.arange(256) * gain + 0.5, 255).astype(int).tolist() * 3)


# The largest jitters: about the spread of crops that the networks met in training.
_JITTER_SHIFT = 0.02
_JITTER_SCALE = 0.06
_JITTER_ANGLE = math.radians(6)
_JITTER_ROOM = 1.25


def jittered_crops(
    pyramid: Pyramid, square: Square, size: int, count: int, metered: float
) -> Iterator[tuple[Image.Image, Square]]:
    """Brightened crops near `square`, each with the square that it shows."""
    room = round(size * _JITTER_ROOM)
    surround = square.scaled(room / size)
    patch = brighten(pyramid.crop(surround, room), metered / _JITTER_ROOM)
    # A fixed sequence that fills the space of jitters evenly, and is centred on none at all.
    jitters = np.arange(count)[:, None] * np.sqrt([2, 3, 5, 7]) % 1 * 2
    for right, down, scale, angle in jitters - jitters.mean(axis=0):
        inner = Square((room - 1) / 2, (room - 1) / 2, size * (1 + scale * _JITTER_SCALE))
        inner = inner.shifted(right * _JITTER_SHIFT, down * _JITTER_SHIFT).turned(
            angle * _JITTER_ANGLE
        )
        x, y = surround.to_picture((inner.centre + 0.5) / room)
        turn = -inner.angle if square.mirrored else inner.angle
        shown = replace(square, x=x, y=y, side=square.side * inner.side / size).turned(turn)
        yield resample(patch, inner, size), shown
