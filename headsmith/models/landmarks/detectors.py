"""MediaPipe's single-shot detectors of faces and palms, on one square picture."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from PIL import Image
from scipy.special import expit, logit

from headsmith.models.landmarks.crops import Points, Square
from headsmith.models.landmarks.networks import run_network

# Boxes are one object's when their centres are nearer than this share of the better one's side.
_SAME_OBJECT = 0.4


@dataclass(frozen=True)
class Detection:
    """A box and its keypoints, in the photo's pixels."""

    score: float
    centre: Float[np.ndarray, "2"]
    side: float
    keypoints: Points
    """A face's start with the right eye and the left; a palm's with the wrist, then knuckles."""


@dataclass(frozen=True)
class Detector:
    """A network that scores a box at each of a fixed set of anchors."""

    name: str
    size: int
    black: float
    """The input value for black; white is 1."""
    grids: tuple[tuple[int, int], ...]
    """For each grid of anchors, the cells along a side and the anchors in a cell."""

    @cached_property
    def anchors(self) -> Points:
        """As shares of the picture's side."""
        grids = []
        for cells, repeats in self.grids:
            rows, columns = np.divmod(np.arange(cells * cells).repeat(repeats), cells)
            grids.append((np.stack([columns, rows], axis=1) + 0.5) / cells)
        return np.concatenate(grids)

    def __call__(self, picture: Image.Image, square: Square, min_score: float) -> list[Detection]:
        """The objects in `picture`, which shows `square` of the photo; the best first."""
        offsets, logits = run_network(self.name, picture, self.black)
        kept = np.flatnonzero(logits > logit(min_score))
        kept = kept[np.argsort(-logits[kept], kind="stable")]
        scores = expit(logits[kept].astype(float))
        pairs = offsets.reshape(len(logits), -1, 2)[kept] / self.size  # centre, extent, keypoints
        sides = pairs[:, 1].max(axis=1) * square.side
        points = square.to_picture(np.delete(pairs, 1, axis=1) + self.anchors[kept, None])
        detections = []
        free = sides > 0
        while free.any():
            best = free.argmax()
            distances = np.linalg.norm(points[:, 0] - points[best, 0], axis=1)
            group = free & (distances < _SAME_OBJECT * sides[best])
            weights = scores[group] / scores[group].sum()
            mean = np.tensordot(weights, points[group], axes=1)
            side = float(weights @ sides[group])
            detections.append(Detection(float(scores[best]), mean[0], side, mean[1:]))
            free &= ~group
        return detections


FAR_FACES = Detector("face_detection_full_range_sparse", 192, -1.0, ((48, 1),))
NEAR_FACES = Detector("face_detection_short_range", 128, -1.0, ((16, 2), (8, 6)))
PALMS = Detector("palm_detection_full", 192, 0.0, ((24, 2), (12, 6)))
