"""Every face in a photo, with its landmarks."""

import math

import numpy as np
from jaxtyping import Float

from headsmith.formats.photos import Photo
from headsmith.models.landmarks.crops import Points, Pyramid
from headsmith.models.landmarks.derived import pyramid_of
from headsmith.models.landmarks.detectors import Detection
from headsmith.models.landmarks.eyes import read_eye
from headsmith.models.landmarks.lips import close_lips
from headsmith.models.landmarks.mesh import Mesh, disagreement, mean_mesh
from headsmith.models.landmarks.search import ALL_TURNS, finer_step, first_step, scan, tile_grid
from headsmith.models.landmarks.verify import Verified, verify
from headsmith.schemas.detection import DetectionSettings, Face
from headsmith.schemas.head import Pixel

_FEW_TILES = 4  # a scale with no more is cheap enough to search at every turn
_SIZE_SLACK = 0.75  # a face this far below the smallest one sought is still kept
_ON_A_FACE = 0.45  # of a face's size, from its centre: no other face has its centre there
_SAME_CANDIDATE = 0.3  # of its size, in position and size together


def find_faces(photo: Photo, settings: DetectionSettings | None = None) -> list[Face]:
    """The faces in a photo, at any size and angle, the largest first."""
    settings = settings or DetectionSettings()
    pyramid = pyramid_of(photo)
    faces = [_describe(pyramid, found, settings) for found in _search(pyramid, settings)]
    return sorted(faces, key=lambda face: -face.size_px)


def _search(pyramid: Pyramid, settings: DetectionSettings) -> list[Verified]:
    """From the whole photo down to small tiles; what is found tells how far, and which way up."""
    found: list[Verified] = []
    refused: list[Detection] = []
    smallest_px = _SIZE_SLACK * settings.min_face_px
    step = first_step(pyramid) if min(pyramid.width, pyramid.height) >= smallest_px else None
    while step is not None:
        tiles = tile_grid(pyramid, step)
        turns = {round(face.mesh.square.angle / (math.pi / 2)) % 4 for face in found}
        if len(tiles) <= _FEW_TILES or not turns:
            turns = set(ALL_TURNS)
        for candidate in scan(pyramid, tiles, sorted(turns), settings.candidate_score):
            if _taken(candidate.centre, found) or any(_repeats(candidate, old) for old in refused):
                continue
            face = verify(pyramid, candidate, settings.min_score)
            if face is None or face.mesh.square.side < smallest_px:
                refused.append(candidate)
            elif not _taken(face.mesh.square.centre, found):
                found.append(face)
        step = finer_step(step, _sought_px(pyramid, found, settings))
    return found


def _sought_px(pyramid: Pyramid, found: list[Verified], settings: DetectionSettings) -> float:
    return max(
        settings.min_face_px,
        settings.min_share_of_photo * math.sqrt(pyramid.width * pyramid.height),
        *(settings.min_share_of_largest * face.mesh.square.side for face in found),
    )


def _taken(point: Float[np.ndarray, "2"], found: list[Verified]) -> bool:
    squares = (face.mesh.square for face in found)
    return any(math.dist(point, square.centre) < _ON_A_FACE * square.side for square in squares)


def _repeats(new: Detection, old: Detection) -> bool:
    """A surer sighting of a refused candidate may be better placed, so it is no repeat."""
    apart = math.dist(new.centre, old.centre) + abs(new.side - old.side)
    return apart < _SAME_CANDIDATE * new.side and new.score <= old.score


def _describe(pyramid: Pyramid, found: Verified, settings: DetectionSettings) -> Face:
    # The points follow their crop a little, so the last crops are placed by a mean as well.
    mesh = mean_mesh(pyramid, found.mesh.square, pairs=2)
    mesh = mean_mesh(pyramid, mesh.square, settings.crop_pairs)
    right, left = (read_eye(pyramid, mesh, side, settings.crop_pairs) for side in (False, True))
    points = mesh.points.copy()
    for eye in (right, left):
        points[list(eye.indices)] = eye.lids
    moved = disagreement(pyramid, mesh.square)
    doubt = _doubt(mesh, moved, settings)
    return Face(
        landmarks=_pixels(close_lips(pyramid, points)),
        irises=(_pixels(right.iris), _pixels(left.iris)),
        score=found.score,
        disagreement=moved,
        reliable=doubt is None,
        doubt=doubt,
    )


def _doubt(mesh: Mesh, moved: float, settings: DetectionSettings) -> str | None:
    if mesh.yaw_deg > settings.max_yaw_deg:
        return "the face is in profile, where landmarks are guesses"
    if moved >= settings.max_disagreement:
        return f"the landmarks move by {moved:.0%} of the face's size between two crops"
    if mesh.presence < settings.min_presence:
        return "the face is too blurred, covered or turned for sure landmarks"
    return None


def _pixels(points: Points) -> list[Pixel]:
    return [(x, y) for x, y in points.round(3).tolist()]
