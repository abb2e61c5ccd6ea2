"""What is not the subject's bare skin, on an upright crop around one head. Masks run 0 to 1."""

import math

import numpy as np
from jaxtyping import Float32, UInt8
from PIL import Image, ImageDraw, ImageFilter

from headsmith.models.landmarks.crops import Points, Pyramid, Square, brighten, direction
from headsmith.models.landmarks.detectors import PALMS, Detection
from headsmith.models.landmarks.glasses import glasses_mask
from headsmith.models.landmarks.networks import run_network

__all__ = ["glasses_mask", "hand_mask", "person_mask"]

_PERSON_INPUT_PX = 256
_METERED = 0.5  # the share of the crop's side that the face takes

_HAND_INPUT_PX = 224
_PALM_MARGIN = 1.4  # a hand at the face is as large as it, and reaches out of the crop
_MIN_PALM_SCORE = 0.35
_MIN_HAND_SCORE = 0.8
_MAX_PALMS = 3
# MediaPipe's crops of a hand: from the palm's box, moved towards the fingers; or from its points.
_HAND_PER_PALM, _TOWARDS_FINGERS, _HAND_PER_POINTS = 2.6, 0.5, 2.0
_WRIST, _INDEX_KNUCKLE, _MIDDLE_KNUCKLE, _LITTLE_KNUCKLE = 0, 5, 9, 17
_PALM_OUTLINE = (0, 1, 2, 5, 9, 13, 17, 0)
_FINGERS = tuple(range(first, first + 4) for first in range(1, 21, 4))
# Radii, as shares of the palm's length: about twice the real ones, for error and for shadow.
_FINGER_RADIUS, _PALM_RADIUS, _ARM_RADIUS = 0.2, 0.3, 0.45
_ARM_LENGTH = 1.5
_PALM_LENGTH_PER_WIDTH = 1.4
_FEATHER = 0.02


def person_mask(pixels: UInt8[np.ndarray, "height width 3"]) -> Float32[np.ndarray, "height width"]:
    """1 on people, with their hair and clothes; 0 on the background."""
    picture = Image.fromarray(pixels)
    small = picture.resize((_PERSON_INPUT_PX, _PERSON_INPUT_PX), Image.Resampling.BILINEAR)
    (chance,) = run_network("selfie_segmentation", brighten(small, _METERED))
    mask = Image.fromarray(chance.reshape(small.size))
    return np.asarray(mask.resize(picture.size, Image.Resampling.BILINEAR)).clip(0, 1)


def hand_mask(pixels: UInt8[np.ndarray, "height width 3"]) -> Float32[np.ndarray, "height width"]:
    """1 on and around hands and their wrists. Fingers whose palm is hidden are not found."""
    height, width = pixels.shape[:2]
    pyramid = Pyramid(pixels)
    whole = Square((width - 1) / 2, (height - 1) / 2, max(width, height) * _PALM_MARGIN)
    picture = brighten(pyramid.crop(whole, PALMS.size), _METERED / _PALM_MARGIN)
    mask = np.zeros((height, width), np.float32)
    for palm in PALMS(picture, whole, _MIN_PALM_SCORE)[:_MAX_PALMS]:
        points = _hand_points(pyramid, palm)
        if points is not None:
            mask = np.maximum(mask, _draw_hand(points, (width, height)))
    return mask


def _hand_points(pyramid: Pyramid, palm: Detection) -> Points | None:
    """A hand's 21 points, if the landmark network still sees it when cropped by its own points."""
    x, y = palm.centre
    square = Square(x, y, palm.side, _fingers_up(palm.keypoints[0], palm.keypoints[2]))
    square = square.shifted(0, -_TOWARDS_FINGERS).scaled(_HAND_PER_PALM)
    for needed in (_MIN_PALM_SCORE, _MIN_HAND_SCORE):
        crop = brighten(pyramid.crop(square, _HAND_INPUT_PX), _METERED)
        coordinates, presence, *_ = run_network("hand_landmark_lite", crop)
        if presence[0] < needed:
            return None
        points = square.to_picture(coordinates.reshape(-1, 3)[:, :2] / _HAND_INPUT_PX)
        square = Square.around(points, _fingers_up(*points[[_WRIST, _MIDDLE_KNUCKLE]]))
        square = square.scaled(_HAND_PER_POINTS)
    return points


def _fingers_up(wrist: np.ndarray, knuckle: np.ndarray) -> float:
    return direction(wrist, knuckle) + math.pi / 2


def _draw_hand(points: Points, size: tuple[int, int]) -> Float32[np.ndarray, "height width"]:
    along = points[_WRIST] - points[_MIDDLE_KNUCKLE]
    across = math.dist(points[_INDEX_KNUCKLE], points[_LITTLE_KNUCKLE])
    length = max(math.hypot(*along), across * _PALM_LENGTH_PER_WIDTH)  # one may be foreshortened
    palm = points[list(_PALM_OUTLINE)]
    strokes = [(points[finger], _FINGER_RADIUS) for finger in _FINGERS]
    strokes += [(palm, _PALM_RADIUS)]
    strokes += [(points[_WRIST] + np.outer([0, _ARM_LENGTH], along), _ARM_RADIUS)]
    canvas = Image.new("L", size)
    pen = ImageDraw.Draw(canvas)
    pen.polygon(palm.ravel().tolist(), fill=255)
    for line, radius in strokes:
        pen.line(line.ravel().tolist(), fill=255, width=round(2 * radius * length))
        for joint in line.tolist():
            pen.circle(joint, radius * length, fill=255)
    return np.asarray(canvas.filter(ImageFilter.GaussianBlur(_FEATHER * length)), np.float32) / 255
