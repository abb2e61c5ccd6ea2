"""A closer look at a candidate: which way up is it, and is it a human face?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from headsmith.models.landmarks.crops import Pyramid, Square, brighten, direction
from headsmith.models.landmarks.detectors import FAR_FACES, NEAR_FACES, Detection, Detector
from headsmith.models.landmarks.mesh import Mesh, mean_mesh, mesh_at, settled_mesh
from headsmith.models.landmarks.search import ALL_TURNS, quarter_turns

# Crop widths, in face sizes, at which each detector is surest.
_MARGINS = {NEAR_FACES: 2.5, FAR_FACES: 4.0}
_METERED_FACE = 0.6  # the share of a face's size that is all face
_FAINT_SCORE = 0.1  # what a detector that sees nothing is taken to say
_PLAUSIBLE_SCORE = 0.5
_HOPELESS_PRESENCE = -8.0
_SURE_PRESENCE = 15.0
# The landmark network's log-odds spread about six times as widely as the detectors'.
_PRESENCE_WEIGHT = 1 / 6


@dataclass(frozen=True)
class Verified:
    mesh: Mesh
    score: float


def verify(pyramid: Pyramid, candidate: Detection, min_score: float) -> Verified | None:
    """The face at a candidate's place, if three networks together believe in it.

    Each alone is fooled by some dogs, monkeys, wheels or badges, but seldom all by the same one.
    """
    mesh = _best_way_up(pyramid, candidate)
    if mesh is None:
        return None
    mesh = settled_mesh(pyramid, mesh)
    if mesh.presence < 0:
        return None
    if mesh.presence < _SURE_PRESENCE:  # one crop's verdict is too noisy to decide a close case
        mesh = mean_mesh(pyramid, mesh.square, pairs=2)
    log_odds = [mesh.presence * _PRESENCE_WEIGHT]
    for detector in _MARGINS:
        views = _look(detector, pyramid, mesh.square, turns=(0,))
        log_odds.append(logit(views[0].score if views else _FAINT_SCORE))
    score = float(expit(np.mean(log_odds)))
    return Verified(mesh, score) if score >= min_score else None


def _best_way_up(pyramid: Pyramid, candidate: Detection) -> Mesh | None:
    """The detectors also fire on a face upside down, and then take its mouth for its eyes."""
    best = None
    for view in _look(NEAR_FACES, pyramid, _upright(candidate), ALL_TURNS):
        if view.score < _PLAUSIBLE_SCORE:
            break
        mesh = mesh_at(pyramid, _upright(view))
        if mesh.presence > (best.presence if best else _HOPELESS_PRESENCE):
            best = mesh
        if mesh.presence > _SURE_PRESENCE:
            break
    return best


def _upright(detection: Detection) -> Square:
    x, y = detection.centre
    return Square(x, y, detection.side, direction(*detection.keypoints[:2]))


def _look(
    detector: Detector, pyramid: Pyramid, face: Square, turns: tuple[int, ...]
) -> list[Detection]:
    """A detector's finds at this place and of about this size, the best first."""
    margin = _MARGINS[detector]
    square = face.scaled(margin)
    picture = brighten(pyramid.crop(square, detector.size), _METERED_FACE / margin)
    found = [
        detection
        for turned, shown in quarter_turns(picture, square, turns)
        for detection in detector(turned, shown, _FAINT_SCORE)
        if np.linalg.norm(detection.centre - face.centre) < face.side / 2
        and 0.5 < detection.side / face.side < 2
    ]
    return sorted(found, key=lambda detection: -detection.score)
