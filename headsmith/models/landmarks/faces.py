"""Every face in a photo, with its landmarks."""

import math

import numpy as np
from jaxtyping import Float

from headsmith.formats.photos import Photo
from headsmith.models.landmarks.crops import Points, Pyramid, Square
from headsmith.models.landmarks.detectors import FAR_FACES, Detection
from headsmith.models.landmarks.eyes import read_eye
from headsmith.models.landmarks.mesh import disagreement, mean_mesh
from headsmith.models.landmarks.search import SMALLEST_SEEN_PX, finer_step, scan, tile_grid
from headsmith.models.landmarks.verify import Verified, verify
from headsmith.schemas.detection import DetectionSettings, Face, Pixel

_ALL_TURNS = (0, 1, 2, 3)
_FEW_TILES = 6  # a scale with no more is cheap enough to search at every turn
_FIRST_MARGIN = 1.3  # room around the whole photo, for a face that fills it


def find_faces(photo: Photo, settings: DetectionSettings | None = None) -> list[Face]:
    """The faces in a photo, at any size and angle, the largest first."""
    settings = settings or DetectionSettings()
    pyramid = Pyramid(photo.pixels)
    faces = [_describe(pyramid, found, settings) for found in _search(pyramid, settings)]
    return sorted(faces, key=lambda face: -face.size_px)


def _search(pyramid: Pyramid, settings: DetectionSettings) -> list[Verified]:
    """From the whole photo down to small tiles; what is found tells how far, and which way up."""
    found: list[Verified] = []
    step: float | None = max(pyramid.width, pyramid.height) * _FIRST_MARGIN / FAR_FACES.size
    while step is not None:
        tiles = tile_grid(pyramid, step)
        turns = {round(face.mesh.square.angle / (math.pi / 2)) % 4 for face in found}
        if len(tiles) <= _FEW_TILES or not turns:
            turns = set(_ALL_TURNS)
        refused: list[Detection] = []
        for candidate in scan(pyramid, tiles, sorted(turns), settings.candidate_score):
            if _taken(candidate.centre, found) or any(_alike(candidate, old) for old in refused):
                continue
            face = verify(pyramid, candidate, settings)
            if face is None:
                refused.append(candidate)
            elif not _taken(face.mesh.square.centre, found):
                found.append(face)
        step = finer_step(step, _smallest_face_px(pyramid, found, settings) / SMALLEST_SEEN_PX)
    return found


def _smallest_face_px(
    pyramid: Pyramid, found: list[Verified], settings: DetectionSettings
) -> float:
    return max(
        settings.min_face_px,
        settings.min_share_of_photo * math.sqrt(pyramid.width * pyramid.height),
        *(settings.min_share_of_largest * face.mesh.square.side for face in found),
    )


def _taken(point: Float[np.ndarray, "2"], found: list[Verified]) -> bool:
    squares: list[Square] = [face.mesh.square for face in found]
    return any(math.dist(point, square.centre) < 0.45 * square.side for square in squares)


def _alike(first: Detection, second: Detection) -> bool:
    apart = math.dist(first.centre, second.centre) + abs(first.side - second.side)
    return apart < 0.3 * first.side


def _describe(pyramid: Pyramid, found: Verified, settings: DetectionSettings) -> Face:
    mesh = mean_mesh(pyramid, found.mesh.square, settings.crop_pairs)
    right, left = (
        read_eye(pyramid, mesh.points, side, settings.crop_pairs) for side in (False, True)
    )
    moved = disagreement(pyramid, mesh.square)
    return Face(
        landmarks=_pixels(mesh.points),
        irises=(_pixels(right.iris), _pixels(left.iris)),
        score=found.score,
        disagreement=moved,
        reliable=moved < settings.max_disagreement,
    )


def _pixels(points: Points) -> list[Pixel]:
    return [(x, y) for x, y in points.round(3).tolist()]
