"""The 468 landmarks of one face."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image, ImageOps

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
_CROP_MARGIN = 1.5  # the network was trained on crops this much wider than the landmarks
_METERED = 0.4  # the share of a crop's side that is all face
_MAX_PASSES = 5
_SETTLED = 0.02  # of the face's size
_CHECK_SHIFT = 1 / 20
_RIGHT_HALF = [index for index, partner in enumerate(MIRROR) if index < partner]
_LEFT_HALF = [MIRROR[index] for index in _RIGHT_HALF]


@dataclass(frozen=True)
class Mesh:
    points: Points
    presence: float
    """The network's log-odds that the crop shows a face."""
    yaw_deg: float
    """How far the face is turned to one side, going by the network's depths; 0 is frontal."""

    @cached_property
    def square(self) -> Square:
        """Tight around the points, with the eyes level."""
        return Square.around(self.points, direction(*self.points[[RIGHT_EYE[0], LEFT_EYE[0]]]))


def mesh_at(pyramid: Pyramid, face: Square) -> Mesh:
    """One pass of the network, on a face that about fills `face`."""
    square = face.scaled(_CROP_MARGIN)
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
    meshes = []
    for crop, shown in jittered_crops(
        pyramid, face.scaled(_CROP_MARGIN), _INPUT_PX, pairs, _METERED
    ):
        meshes += [_read(crop, shown), _read(ImageOps.mirror(crop), shown.flipped())]
    points = np.mean([mesh.points for mesh in meshes], axis=0)
    presence, yaw_deg = np.mean([(mesh.presence, mesh.yaw_deg) for mesh in meshes], axis=0).tolist()
    return Mesh(points, presence, yaw_deg)


def disagreement(pyramid: Pyramid, face: Square) -> float:
    """The check of Feng et al. 2021, appendix B: max |D (k2 - shift - k1)|, for a square box."""
    first = mesh_at(pyramid, face)
    second = mesh_at(pyramid, face.shifted(_CHECK_SHIFT, _CHECK_SHIFT))
    return float(np.linalg.norm(second.points - first.points, axis=1).max() / face.side)


def _read(crop: Image.Image, square: Square) -> Mesh:
    coordinates, presence = run_network("face_landmark", crop)
    in_crop = coordinates.reshape(-1, 3).astype(float) / _INPUT_PX
    across = (in_crop[_LEFT_HALF] - in_crop[_RIGHT_HALF]).mean(axis=0)
    yaw_deg = math.degrees(math.atan2(abs(across[2]), math.hypot(*across[:2])))
    points = square.to_picture(in_crop[:, :2])
    return Mesh(points[list(MIRROR)] if square.mirrored else points, float(presence[0]), yaw_deg)
