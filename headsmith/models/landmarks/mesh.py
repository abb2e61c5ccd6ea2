"""The 468 landmarks of one face."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from headsmith.models.landmarks.crops import (
    Points,
    Pyramid,
    Square,
    brighten,
    direction,
    jittered_crops,
)
from headsmith.models.landmarks.networks import run_network
from headsmith.models.landmarks.topology import LEFT_EYE, MIRROR, RIGHT_EYE

_INPUT_PX = 192
CROP_MARGIN = 1.5
"""The network was trained on crops this much wider than the landmarks."""
_METERED = 0.4  # the share of a crop's side that is all face
_MAX_PASSES = 5
_SETTLED = 0.02  # of the face's size
_CHECK_SHIFT = 1 / 20


@dataclass(frozen=True)
class Mesh:
    points: Points
    presence: float
    """The network's log-odds that the crop shows a face."""

    @property
    def square(self) -> Square:
        """Tight around the points, with the eyes level."""
        return Square.around(self.points, direction(*self.points[[RIGHT_EYE[0], LEFT_EYE[0]]]))


def mesh_at(pyramid: Pyramid, face: Square) -> Mesh:
    """One pass of the network, on a face that about fills `face`."""
    square = face.scaled(CROP_MARGIN)
    return _read(brighten(pyramid.crop(square, _INPUT_PX), _METERED), square)


def settled_mesh(pyramid: Pyramid, mesh: Mesh) -> Mesh:
    """Crop around the last landmarks and read them again, until the crop stops moving."""
    for _ in range(_MAX_PASSES):
        before = mesh.square
        mesh = mesh_at(pyramid, before)
        after = mesh.square
        moved = np.linalg.norm(after.centre - before.centre) + abs(after.side - before.side)
        if moved < _SETTLED * before.side or mesh.presence < 0:
            break
    return mesh


def mean_mesh(pyramid: Pyramid, face: Square, pairs: int) -> Mesh:
    """The mean over jittered crops and their mirror images, which cancels the network's noise."""
    crops = jittered_crops(pyramid, face.scaled(CROP_MARGIN), _INPUT_PX, pairs, _METERED)
    meshes = [_read(crop, square) for crop, square in crops]
    points = np.mean([mesh.points for mesh in meshes], axis=0)
    return Mesh(points, float(np.mean([mesh.presence for mesh in meshes])))


def disagreement(pyramid: Pyramid, face: Square) -> float:
    """The check of Feng et al. 2021, appendix B: max |D (k2 - shift - k1)|, for a square box."""
    first = mesh_at(pyramid, face)
    second = mesh_at(pyramid, face.shifted(_CHECK_SHIFT, _CHECK_SHIFT))
    return float(np.linalg.norm(second.points - first.points, axis=1).max() / face.side)


def _read(crop: Image.Image, square: Square) -> Mesh:
    coordinates, presence = run_network("face_landmark", crop)
    points = square.to_picture(coordinates.reshape(-1, 3)[:, :2] / _INPUT_PX)
    return Mesh(points[list(MIRROR)] if square.mirrored else points, float(presence[0]))
