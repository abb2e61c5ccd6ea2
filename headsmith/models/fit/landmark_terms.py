"""The cost of a head against one photo's landmarks. Residuals are millimetres on the face."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from headsmith.models.fit.guide import Guide
from headsmith.models.fit.outline import outline_points
from headsmith.models.fit.projection import CAMERA_VALUES, SCALE, Pose
from headsmith.models.fit.solver import Quadratic, robust_weights
from headsmith.models.head.eyeballs import IRIS_DIAMETER_MM
from headsmith.models.landmarks import topology as mp
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import FitSettings

_RIGHT_NOSE = (98, 97, 64, 48, 49, 129, 115)
NOSE = (*_RIGHT_NOSE, *mp.mirrored(_RIGHT_NOSE), 1, 2, 4, 5, 195, 197, 6, 168)
FEATURES = [*mp.RIGHT_EYE, *mp.LEFT_EYE, *mp.OUTER_LIPS, *mp.INNER_LIPS, *NOSE]
UPPERS, LOWERS = np.array([*mp.RIGHT_LID_PAIRS, *mp.LEFT_LID_PAIRS, *mp.INNER_LIP_PAIRS]).T

DRIFT_REACH_MM = 25.0
"""Landmarks this close to each other share much of their error."""


@dataclass(frozen=True, eq=False)
class Targets:
    """A face's points, in pixels from the picture's centre."""

    points: Float[np.ndarray, "landmark 2"]
    pupils: Float[np.ndarray, "2 2"]
    iris_widths_px: Float[np.ndarray, " 2"]
    in_frame: Float[np.ndarray, " landmark"]

    @classmethod
    def of(cls, face: Face, width: int, height: int) -> Self:
        centre = (np.array([width, height]) - 1) / 2
        points, irises = face.landmarks - centre, face.irises - centre
        widths = np.linalg.norm(irises[:, 1] - irises[:, 3], axis=-1)
        margin = (centre - np.abs(points)).min(1) / face.size_px
        return cls(points, irises[:, 0], widths, (1 + 20 * margin).clip(0, 1))

    def eye_openness(self, px_per_mm: float) -> Float[np.ndarray, " 2"]:
        """From 0, where too little of the iris shows, to 1; right eye, then left."""
        gaps = np.linalg.norm(self.points[UPPERS] - self.points[LOWERS], axis=1) / px_per_mm
        lids = len(mp.RIGHT_LID_PAIRS)
        return ((gaps[: 2 * lids].reshape(2, lids).max(1) - 3.5) / 3).clip(0, 1)


def landmark_whitener(
    guide: Guide, targets: Targets, pose: Pose, settings: FitSettings
) -> Float[np.ndarray, "landmark landmark"]:
    """The matrix that makes the landmarks' errors independent and of unit spread."""
    places = guide.landmarks.mean
    towards = pose.position_mm - places
    facing = (guide.landmark_normals * towards).sum(1) / np.linalg.norm(towards, axis=1)
    spreads = np.full(len(places), settings.skin_spread_mm)
    spreads[FEATURES] = settings.feature_spread_mm
    drifts = settings.drift_spread_mm * spreads / settings.feature_spread_mm
    # The network only guesses at what faces away or lies outside the picture. Lids and lips face
    # each other, so their own normals say nothing.
    guessed = ((0.35 - facing) / 0.35).clip(0, 2)
    guessed[FEATURES] = 0
    spreads = np.hypot(spreads * (1 + guessed + 2 * (1 - targets.in_frame)), 0.7 / pose.px_per_mm)
    shared = np.exp(-cdist(places, places, "sqeuclidean") / (2 * DRIFT_REACH_MM**2))
    covariance = np.diag(spreads**2) + shared * np.outer(drifts, drifts)
    inverse, _ = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)
    return np.ascontiguousarray(inverse, np.float32)


def landmark_cost(
    guide: Guide,
    targets: Targets,
    whitener: Float[np.ndarray, "landmark landmark"],
    pose: Pose,
    shape: Float[np.ndarray, " shape"],
    settings: FitSettings,
) -> Quadratic:
    """Points, the closure of eyes and lips (Feng et al. 2021, eq. 6), pupils and the outline."""
    pixels, jacobian = pose.linearised(guide.landmarks, shape)
    errors, jacobian = (
        (pixels - targets.points) / pose.px_per_mm,
        jacobian / np.float32(pose.px_per_mm),
    )
    cost = Quadratic.of(
        whitener @ errors, (whitener @ jacobian.reshape(len(errors), -1)).reshape(jacobian.shape)
    )
    closure = np.hypot(settings.closure_spread_mm, 0.5 / pose.px_per_mm)
    cost += (
        Quadratic.of(errors[UPPERS] - errors[LOWERS], jacobian[UPPERS] - jacobian[LOWERS])
        * closure**-2
    )

    # Each pupil counts relative to its own lids, which share its error.
    pupils, pupil_jacobian = pose.linearised(guide.pupils, shape)
    lids = np.array([mp.RIGHT_EYE, mp.LEFT_EYE])
    sure = targets.eye_openness(pose.px_per_mm)[:, None] / closure
    cost += Quadratic.of(
        sure * ((pupils - targets.pupils) / pose.px_per_mm - errors[lids].mean(1)),
        sure[..., None] * (pupil_jacobian / pose.px_per_mm - jacobian[lids].mean(1)),
    )

    # The outline slides: in each direction, the mesh reaches as far as the landmarks do.
    rim, outwards = outline_points(guide, pose, shape)
    rim_pixels, rim_jacobian = pose.linearised(rim, shape)
    near = cdist(rim.mean, guide.landmarks.mean[guide.rim_landmarks]) < 22
    reach = np.where(near, outwards @ targets.points[guide.rim_landmarks].T, -np.inf).max(1)
    gaps = np.where(near.any(1), (rim_pixels * outwards).sum(1) - reach, 0) / pose.px_per_mm
    sure = near.any(1) * robust_weights(gaps, 5) / settings.outline_spread_mm
    across = np.einsum("pa,pau->pu", outwards * sure[:, None], rim_jacobian) / pose.px_per_mm
    return cost + Quadratic.of(sure * gaps, across)


def iris_cost(
    guide: Guide,
    targets: Targets,
    pose: Pose,
    shape: Float[np.ndarray, " shape"],
    settings: FitSettings,
) -> Quadratic:
    """The ruler: an iris is about 11.7 mm wide in everyone."""
    depths = (guide.pupils.at(shape) @ pose.rotation.T + pose.translation_mm)[:, 2]
    expected = IRIS_DIAMETER_MM * pose.focal_px / depths
    openness = targets.eye_openness(pose.px_per_mm)
    error = np.average(
        np.log(expected / targets.iris_widths_px.clip(1e-3)), weights=openness + 1e-6
    )
    sure = openness.max() / np.hypot(settings.iris_spread, 1 / expected.mean())
    # In a turned face the iris may be foreshortened, or not: that depends on the gaze.
    sure *= robust_weights(error * sure, 3) * np.interp(pose.turn_deg, [15, 35], [1, 0.1])
    jacobian = np.zeros(len(shape) + CAMERA_VALUES)
    jacobian[SCALE] = sure
    return Quadratic.of(np.array([sure * error]), jacobian)
