"""The crop that both networks see, and examples cut from labelled pictures. It needs no torch."""

import numpy as np
from jaxtyping import Float, UInt8

from headsmith.formats.shards import Sample
from headsmith.models.labelling.metrics import OUTER_EYE_CORNERS
from headsmith.models.landmarks.crops import Points, Pyramid, Square, direction
from headsmith.models.landmarks.topology import IBUG_68
from headsmith.schemas.detection import Face
from headsmith.schemas.synth import FACE_REGIONS

MARGIN = 1.5
"""The crop's side over that of the 68 points, which takes in the forehead and the ears."""
RISE = 0.06
"""Of the crop's side: the 68 points end at the brows, so the face's centre is above theirs."""
ROOM = 1.25
"""An example's side over the crop's, so that a shaken crop stays within it."""

Example = dict[str, np.ndarray]
"""`pictures`, and `points` or `normals`. Points are shares of the side, from the top left."""


def face_square(landmarks: Float[np.ndarray, "68 2"]) -> Square:
    """With the eyes level."""
    tight = Square.around(landmarks, direction(*landmarks[list(OUTER_EYE_CORNERS)]))
    return tight.scaled(MARGIN).shifted(0, -RISE)


def detected_square(face: Face) -> Square:
    return face_square(np.array(face.landmarks)[list(IBUG_68)])


def cut(pyramid: Pyramid, square: Square, size: int) -> UInt8[np.ndarray, "side side 3"]:
    """The square with its room, at `size` pixels to the square's own side."""
    return np.array(pyramid.crop(square.scaled(ROOM), round(size * ROOM)))


def point_example(pyramid: Pyramid, square: Square, points: Points, size: int) -> Example:
    shares = square.scaled(ROOM).to_shares(points).astype(np.float32)
    return {"pictures": cut(pyramid, square, size), "points": shares}


def landmark_example(sample: Sample, size: int) -> Example:
    square = face_square(np.array(sample.labels["landmarks_2d"]))
    return point_example(Pyramid(sample.image), square, np.array(sample.labels["dense_2d"]), size)


def normal_example(sample: Sample, size: int) -> Example:
    """Normals are in the crop's frame, times 127, and zero off the face."""
    square = face_square(np.array(sample.labels["landmarks_2d"]))
    coded = (sample.normals * 127 + 128.5).astype(np.uint8)
    normals = turned(cut(Pyramid(coded), square, size) - np.float32(128), square.axes.T)
    face = np.isin(sample.regions, FACE_REGIONS)[..., None].repeat(3, -1) * np.uint8(255)
    inside = cut(Pyramid(face), square, size) > 127
    return {
        "pictures": cut(Pyramid(sample.image), square, size),
        "normals": (normals * inside).round().clip(-127, 127).astype(np.int8),
    }


def turned(
    normals: Float[np.ndarray, "*pixel 3"], axes: Float[np.ndarray, "2 2"]
) -> Float[np.ndarray, "*pixel 3"]:
    """About the line of sight. A square's `axes` lead from its frame to the picture's."""
    return np.concatenate([normals[..., :2] @ axes, normals[..., 2:]], axis=-1)
