"""Finding the ears, which no landmark marks and which nearest points alone do not draw in."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from headsmith.geometry.triangles import Points
from headsmith.models.registration.landmarks import Landmarks
from headsmith.models.registration.target import Target
from headsmith.models.registration.template import Template
from headsmith.models.registration.terms import exposed

MAX_MISFIT_MM = 2.7
"""An ear that fits no better anywhere is under hair, or was not scanned."""
SPREAD_MM = 2.5
_VOXEL_MM, _REACH_MM, _FURTHEST_MM = 1.5, 45.0, 5.0
_POINTS, _MARKS = 120, 30
_SHIFTS_MM = np.array(
    list(itertools.product(np.arange(-6, 7, 3), np.arange(-18, 19, 3), np.arange(-15, 16, 3)))
)
_NUDGES_MM = np.array(list(itertools.product((-1.5, 0, 1.5), repeat=3)))
_SIZES, _TILTS_DEG, _FLARES_DEG = (0.88, 1.0, 1.12), (-10, 0, 10), (-12, 0, 12)
_FINALISTS = 6


def with_ears(
    template: Template, vertices: Points, target: Target, landmarks: Landmarks
) -> Landmarks:
    """The landmarks, and some more on each ear that a search around the fitted one finds."""
    outer = (template.region("ears") > 0.5) & exposed(vertices, template.triangles)
    for side in (-1, 1):
        ear = np.flatnonzero(outer & (side * template.vertices[:, 0] > 0))
        if len(ear) < _POINTS:
            continue
        ear = ear[_far_apart(vertices[ear], _POINTS)]
        if (found := _search(vertices[ear], target.points)) is not None:
            landmarks = landmarks.with_vertices(ear[:_MARKS], found[:_MARKS], SPREAD_MM)
    return landmarks


def _search(ear: Points, scan: Points) -> Points | None:
    centre, size = ear.mean(0), round(2 * _REACH_MM / _VOXEL_MM)

    def voxels(points: np.ndarray) -> np.ndarray:
        return ((points - centre + _REACH_MM) / _VOXEL_MM).astype(int).clip(0, size - 1)

    near = scan[(np.abs(scan - centre) < _REACH_MM).all(1)]
    if not len(near):
        return None
    empty = np.ones((size,) * 3, bool)
    empty[*voxels(near).T] = False
    distances = ndimage.distance_transform_edt(empty, _VOXEL_MM).clip(max=_FURTHEST_MM)

    def misfits(ears: np.ndarray) -> np.ndarray:
        return np.sqrt((distances[*voxels(ears).T] ** 2).mean(0))

    shifts = _SHIFTS_MM[np.argsort(misfits(ear + _SHIFTS_MM[:, None]))[:_FINALISTS]]
    shifts = np.unique((shifts[:, None] + _NUDGES_MM).reshape(-1, 3), axis=0)
    turns = Rotation.from_euler("xy", list(itertools.product(_TILTS_DEG, _FLARES_DEG)), True)
    shapes = np.concatenate([scale * (ear - centre) @ turns.as_matrix() for scale in _SIZES])
    ears = (centre + shapes[:, None] + shifts[:, None]).reshape(-1, *ear.shape)
    scores = misfits(ears)
    return ears[scores.argmin()] if scores.min() <= MAX_MISFIT_MM else None


def _far_apart(points: Points, count: int) -> list[int]:
    """Each is the furthest from those before it, so any leading part covers the whole."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen
