"""The lids and the iris of each eye, from a close crop."""

from dataclasses import dataclass

import numpy as np

from headsmith.models.landmarks.crops import Points, Pyramid, Square, direction, jittered_crops
from headsmith.models.landmarks.networks import run_network
from headsmith.models.landmarks.topology import RIGHT_LOWER_LID, RIGHT_UPPER_LID, mirrored

_INPUT_PX = 64
_CROP_MARGIN = 2.3  # the network was trained on crops of this many eye widths
_RIGHT_LIDS = RIGHT_LOWER_LID + RIGHT_UPPER_LID[1:-1]  # the order of its first outputs


@dataclass(frozen=True)
class Eye:
    indices: tuple[int, ...]
    """Which of the 468 points `lids` are."""
    lids: Points
    iris: Points


def read_eye(pyramid: Pyramid, landmarks: Points, left: bool, crops: int) -> Eye:
    indices = mirrored(_RIGHT_LIDS) if left else _RIGHT_LIDS
    outer, inner = landmarks[[indices[0], indices[8]]]
    angle = direction(inner, outer) if left else direction(outer, inner)
    side = float(np.linalg.norm(outer - inner)) * _CROP_MARGIN
    # The network knows right eyes only, so it sees the left one in a mirror.
    square = Square(*(outer + inner) / 2, side, angle, mirrored=left)
    readings = []
    for crop, shown in jittered_crops(pyramid, square, _INPUT_PX, crops, metered=1, mirror=False):
        contours, iris = (out.reshape(-1, 3)[:, :2] for out in run_network("iris_landmark", crop))
        readings.append(shown.to_picture(np.vstack([contours[: len(indices)], iris]) / _INPUT_PX))
    mean = np.mean(readings, axis=0)
    return Eye(indices, mean[: len(indices)], mean[len(indices) :])
