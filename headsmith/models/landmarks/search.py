"""Candidate faces, from a detector run over tiles of the photo at several scales and turns."""

import math
from collections.abc import Collection, Iterator

import numpy as np
from PIL import Image

from headsmith.models.landmarks.crops import Pyramid, Square, brighten
from headsmith.models.landmarks.detectors import FAR_FACES, Detection

ALL_TURNS = (0, 1, 2, 3)
"""Quarter turns. The detector copes with the 45 degrees that are left."""

_SMALLEST_SEEN_PX = 10  # the smallest face that the detector sees, in pixels of its input
_FIRST_MARGIN = 3.0  # room around the whole photo, for a face that overflows it
_TILE_PX = FAR_FACES.size
_SCALE_RATIO = 2.5  # between one scale and the next, at most
# Tiles overlap by the largest face that the scale before may have missed.
_OVERLAP_PX = round(_SMALLEST_SEEN_PX * _SCALE_RATIO)
_BLANK_RANGE = 12  # grey levels, after brightening: a tile with no more holds no face


def tile_grid(pyramid: Pyramid, step: float) -> list[Square]:
    """Overlapping tiles that cover the photo, with `step` of its pixels to each of theirs."""

    def centres(length: int) -> list[float]:
        spare = length / step - _TILE_PX
        count = max(1, math.ceil(spare / (_TILE_PX - _OVERLAP_PX) - 1e-6) + 1)
        offsets = np.linspace(-spare / 2, spare / 2, count) if count > 1 else np.zeros(1)
        return (offsets * step + (length - 1) / 2).tolist()

    side = _TILE_PX * step
    return [Square(x, y, side) for y in centres(pyramid.height) for x in centres(pyramid.width)]


def first_step(pyramid: Pyramid) -> float:
    """The scale at which one tile holds the whole photo."""
    return max(pyramid.width, pyramid.height) * _FIRST_MARGIN / _TILE_PX


def finer_step(step: float, face_px: float) -> float | None:
    """The next of the fewest, coarsest scales that lead down to faces of this size."""
    finest = face_px / _SMALLEST_SEEN_PX
    remaining = math.ceil(math.log(step / finest, _SCALE_RATIO) - 1e-6)
    return finest * _SCALE_RATIO ** (remaining - 1) if remaining > 0 else None


def quarter_turns(
    picture: Image.Image, square: Square, turns: Collection[int]
) -> Iterator[tuple[Image.Image, Square]]:
    """The picture of a square, as it looks when the square is given each number of turns."""
    for turn in turns:
        yield picture.rotate(90 * turn), square.turned(turn * math.pi / 2)


def scan(
    pyramid: Pyramid, tiles: list[Square], turns: Collection[int], min_score: float
) -> list[Detection]:
    """What the detector finds in the tiles, the best first. A face may appear several times."""
    detections = []
    for tile in tiles:
        left, top = tile.centre + 0.5 - tile.side / 2
        picture = brighten(pyramid.window(left, top, tile.side / _TILE_PX, (_TILE_PX, _TILE_PX)))
        if np.ptp(np.asarray(picture.convert("L"))) > _BLANK_RANGE:
            for turned, square in quarter_turns(picture, tile, turns):
                detections += FAR_FACES(turned, square, min_score)
    return sorted(detections, key=lambda detection: -detection.score)
