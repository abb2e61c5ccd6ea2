"""Where the head lies in a volume, whatever its header says about the patient's position."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.formats.scans.scan import Scan
from headsmith.formats.volumes.grid import Volume
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, dot, unit, vertex_area_vectors
from headsmith.models.ct.masks import Mask, box_around, corner, grown, largest, shrunk
from headsmith.models.ct.skin import SKIN_HU, without_airways
from headsmith.models.ct.surfaces import Shell, shell_of
from headsmith.models.head.builtin import builtin_head
from headsmith.models.registration.search import find_head
from headsmith.models.registration.template import template_for
from headsmith.models.registration.terms import exposed

LPS_TO_HEAD = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
NO_HEAD = "it shows no head: nothing in it has the shape of one"
_COARSE = 2
_TOLERANCES_MM = np.geomspace(12, 3, 20)
_SCALES = (0.6, 1.25)
_FITTING_MM, _LEAST_FIT, _LEAST_SEEN = 5.0, 0.45, 0.2
_FACE_WEIGHT = 4.0
_GUESS_DROPS_MM = (0, -50, -100, 50)


@dataclass(frozen=True, eq=False)
class _Fit:
    to_world: Similarity
    share: float
    """Of the mean head within the field of view, how much lies on the skin."""


def find_frame(volume: Volume) -> tuple[Similarity, bool]:
    """From the volume's frame to the built-in mean head's, and whether a face was seen.

    With no face, as in a defaced volume or one of the brain alone, the header's axes are the start.
    """
    shell = _rough_skin(volume)
    template = template_for(builtin_head().standardised)
    scan = Scan(shell.vertices, shell.triangles)
    fitter = _Fitter(volume, shell)
    for frame in itertools.islice(find_head(scan, template.landmarks("mediapipe"), "cpu"), 2):
        if (fit := fitter.fit(frame.inverse)).share >= _LEAST_FIT:
            return fit.to_world.inverse, True
    fit = max(map(fitter.fit, _guesses(shell.vertices, template.vertices)), key=lambda f: f.share)
    if fit.share < _LEAST_FIT:
        raise InputError(NO_HEAD)
    return fit.to_world.inverse, False


def _rough_skin(volume: Volume) -> Shell:
    every = (slice(None, None, _COARSE),) * 3
    values = volume.hounsfield[every]
    solid = values > SKIN_HU
    core: Mask = largest(shrunk(solid, 2))
    if not core.any():
        raise InputError(NO_HEAD)
    box = box_around(core, 8)
    body = without_airways(grown(core[box], 4, solid[box]), 2)
    to_world = volume.to_world @ np.diag([_COARSE, _COARSE, _COARSE, 1.0])
    to_world[:3, 3] = volume.world(_COARSE * corner(box))
    return shell_of(Volume(values[box], to_world, volume.source_spacing_mm), body, SKIN_HU)


def _guesses(skin: Points, mean_head: Points) -> Iterator[Similarity]:
    """The crown at the top of the skin, or above it where the scan stops short."""
    upright = skin @ LPS_TO_HEAD.T
    top = upright[:, 1].max()
    ours = upright[upright[:, 1] > top - 100]
    middle, own = ((p.min(0) + p.max(0)) / 2 for p in (ours, mean_head[mean_head[:, 1] > 50]))
    for drop, pitch_deg in itertools.product(_GUESS_DROPS_MM, (0, -20, 20)):
        turn = Rotation.from_euler("x", pitch_deg, degrees=True).as_matrix()
        shift = np.array([middle[0], top - 50 - drop, middle[2]]) - turn @ own
        yield Similarity(1.0, LPS_TO_HEAD.T @ turn, LPS_TO_HEAD.T @ shift)


class _Fitter:
    """Robust point-to-plane ICP of the mean head, without its ears and neck."""

    def __init__(self, volume: Volume, shell: Shell) -> None:
        template = template_for(builtin_head().standardised)
        vectors = vertex_area_vectors(template.vertices, template.triangles)
        used = exposed(template.vertices, template.triangles) & template.is_skin
        used &= template.region("ears", "neck") < 0.5
        used &= template.vertices[:, 1] > -0.7 * template.vertices[:, 2].clip(0)
        self.volume, self.points = volume, template.vertices[used]
        self.normals = unit(vectors[used])
        self.areas = np.linalg.norm(vectors[used], axis=1)
        self.weights = self.areas * (1 + (_FACE_WEIGHT - 1) * template.region("face")[used])
        seen = self._seen(shell.vertices)
        self.skin = shell.vertices[seen]
        self.skin_normals = unit(vertex_area_vectors(shell.vertices, shell.triangles))[seen]
        self.tree = KDTree(self.skin)

    def _seen(self, points: Points) -> np.ndarray:
        at = self.volume.indices(points)
        return ((at > 2) & (at < np.array(self.volume.hounsfield.shape) - 3)).all(1)

    def fit(self, frame: Similarity) -> _Fit:
        for tolerance in _TOLERANCES_MM:
            moved = frame(self.points)
            seen, found = self._seen(moved), self.tree.query(moved, eps=0.5)[1]
            if not len(self.skin) or self.areas[seen].sum() < _LEAST_SEEN * self.areas.sum():
                return _Fit(frame, 0.0)
            normals, arms = self.skin_normals[found], self.skin[found] - moved
            gaps = np.linalg.norm(arms, axis=1)
            facing = seen & (dot(normals, self.normals @ frame.rotation.T) > 0.5)
            weights = self.weights * facing / (1 + (gaps / tolerance) ** 2)
            frame = frame.then(_step(moved, normals, dot(arms, normals), weights))
        share = np.average(facing & (gaps < _FITTING_MM), weights=self.areas * seen)
        return _Fit(frame, float(share) if _SCALES[0] < frame.scale < _SCALES[1] else 0.0)


def _step(
    points: Points, normals: Points, gaps: Float[np.ndarray, " point"], weights: np.ndarray
) -> Similarity:
    centre, reach = points.mean(0), 100.0
    arms = (points - centre) / reach
    rows = np.c_[np.cross(arms, normals), normals, dot(arms, normals)]
    system = rows.T * weights @ rows + (0.01 * weights.sum() + 1e-9) * np.eye(7)
    step = np.linalg.solve(system, rows.T @ (weights * gaps))
    scale, turn = 1 + step[6] / reach, Rotation.from_rotvec(step[:3] / reach).as_matrix()
    return Similarity(scale, turn, centre + step[3:6] - scale * turn @ centre)
