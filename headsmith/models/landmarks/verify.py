"""A closer look at a candidate: which way up is it, and is it a human face?"""

from dataclasses import dataclass

import numpy as np

from headsmith.models.landmarks.crops import Pyramid, Square, brighten, direction
from headsmith.models.landmarks.detectors import FAR_FACES, NEAR_FACES, Detection, Detector
from headsmith.models.landmarks.mesh import Mesh, mesh_at, settled_mesh
from headsmith.models.landmarks.search import quarter_turns
from headsmith.schemas.detection import DetectionSettings

# Crop widths, in face sizes, at which each detector is surest.
_NEAR_MARGIN = 2.5
_FAR_MARGIN = 4.0
_FAINT_SCORE = 0.1
_PLAUSIBLE_SCORE = 0.5


@dataclass(frozen=True)
class Verified:
    mesh: Mesh
    score: float


def verify(pyramid: Pyramid, candidate: Detection, settings: DetectionSettings) -> Verified | None:
    """The face at a candidate's place, if the detectors and the landmark network all see one."""
    place = _upright(candidate)
    views = _look(NEAR_FACES, pyramid, place, _NEAR_MARGIN, turns=4)
    views = [view for view in views if view.score > _PLAUSIBLE_SCORE]
    if not views:
        return None
    meshes = [mesh_at(pyramid, _upright(view)) for view in views[:2]]
    mesh = max(meshes, key=lambda mesh: mesh.presence)
    if mesh.presence < -5:
        return None
    mesh = settled_mesh(pyramid, mesh)
    if mesh.presence < settings.min_presence:
        return None
    score = min(scores(pyramid, mesh.square))
    return Verified(mesh, score) if score >= settings.min_score else None


def scores(pyramid: Pyramid, face: Square) -> list[float]:
    looks = (
        _look(NEAR_FACES, pyramid, face, _NEAR_MARGIN, turns=1),
        _look(FAR_FACES, pyramid, face, _FAR_MARGIN, turns=1),
    )
    return [views[0].score if views else 0.0 for views in looks]


def _upright(detection: Detection) -> Square:
    x, y = detection.centre
    return Square(x, y, detection.side, direction(*detection.keypoints[:2]))


def _look(
    detector: Detector, pyramid: Pyramid, face: Square, margin: float, turns: int
) -> list[Detection]:
    """A detector's finds at this place and of about this size, the best first."""
    square = face.scaled(margin)
    picture = brighten(pyramid.crop(square, detector.size), metered=0.6 / margin)
    found = [
        detection
        for turned, shown in quarter_turns(picture, square, range(turns))
        for detection in detector(turned, shown, _FAINT_SCORE)
        if np.linalg.norm(detection.centre - face.centre) < face.side / 2
        and 0.5 < detection.side / face.side < 2
    ]
    return sorted(found, key=lambda detection: -detection.score)
