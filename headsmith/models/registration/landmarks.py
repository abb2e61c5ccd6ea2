"""Landmarks on a scan whose face has been found: rendered, detected and projected back."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.transform import Rotation

from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.models.landmarks.eyes import read_eye
from headsmith.models.landmarks.mesh import mean_mesh, mesh_at
from headsmith.models.registration.lids import closed_eyes, lowest_crease
from headsmith.models.registration.surface import Surface
from headsmith.models.registration.template import Template
from headsmith.models.registration.views import look

FACE_SPAN_MM = 280.0
INNER_POINTS = ~np.isin(np.arange(mp.POINT_COUNT), mp.FACE_OVAL)
"""Those on the outline slide over the surface as the head turns."""

FEATURE_SPREAD_MM, SKIN_SPREAD_MM, DEPTH_SPREAD_MM = 2.0, 5.0, 5.0
"""Of points on lids, lips and the nose's base; of all others; and of any point's depth."""
BARE_SKIN_SPREAD_MM, BARE_LID_SPREAD_MM, CREASE_SPREAD_MM = 10.0, 6.0, 1.0
"""Without colour, brows and lids are guesses, unless a closed eye's crease shows."""
BARE_EYE_DROP_MM = 1.5
"""The network sets the eyes of a face in clay too high by this much."""
CLOSED_GAP_MM, CREASED_GAP_MM = 2.5, 5.0
"""The network leaves a gap between closed lids. The wider one counts if the shape agrees."""
GIVEN_SPREAD_MM = 0.7

_SURE_PRESENCE = 15.0
_FEATURES = [*mp.OUTER_LIPS, *mp.INNER_LIPS, *mp.RIGHT_EYE, *mp.LEFT_EYE, *mp.IBUG_68[30:36]]
_EYES = np.array([mp.RIGHT_EYE, mp.LEFT_EYE])
_EYE_CORNERS = _EYES[:, [0, len(mp.RIGHT_UPPER_LID) - 1]]
_LID_PAIRS = np.array([mp.RIGHT_LID_PAIRS, mp.LEFT_LID_PAIRS])
_IBUG_OUTLINE = 17
_PICTURE_PX = 400
_VIEWS_DEG = ((0, 0), (-14, -6), (14, -6), (0, 10))  # yaw and pitch
_CROP_PAIRS = 3
_LIKELY_MISFIT_MM = 6.0


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Points of the model's mesh, and where on the scan they belong."""

    corners: Int[np.ndarray, "point 3"]
    weights: Float[np.ndarray, "point 3"]
    targets: Points
    spreads_mm: Float[np.ndarray, "point 3"]
    """Standard deviations along the model's axes."""
    eyes_closed: Bool[np.ndarray, " 2"] = field(default_factory=lambda: np.zeros(2, bool))
    """Right, left."""

    def with_vertices(
        self, vertices: Int[np.ndarray, " n"], targets: Points, spread_mm: float
    ) -> "Landmarks":
        return Landmarks(
            np.r_[self.corners, vertices[:, None].repeat(3, axis=1)],
            np.r_[self.weights, np.full(targets.shape, 1 / 3)],
            np.r_[self.targets, targets],
            np.r_[self.spreads_mm, np.full(targets.shape, spread_mm)],
            self.eyes_closed,
        )


def align(points: Points, model_points: Points) -> tuple[Similarity, float]:
    """The similarity onto the model's points, heedless of strays, and the usual misfit in mm."""
    weights = np.ones(len(points))
    for _ in range(4):
        # Fitted this way round, bad points cannot be made to fit by shrinking them.
        frame = Similarity.between(model_points, points, weights).inverse
        misfits = np.linalg.norm(frame(points) - model_points, axis=1)
        weights = 1 / (1 + (misfits / _LIKELY_MISFIT_MM) ** 2)
    return frame, float(misfits.clip(max=5 * _LIKELY_MISFIT_MM).mean())


def detect(
    surface: Surface, expected: Points, coloured: bool, device: str
) -> tuple[Points, Bool[np.ndarray, " point"], float]:
    """MediaPipe's points on a surface that faces +Z, and is near to the `expected` ones.

    Also which of them lie on the surface, and the network's log-odds that this is a face.
    """
    centre, mouth = expected.mean(0), expected[list(mp.INNER_LIPS)].mean(0)
    places, presences = [], []
    for yaw, pitch in _VIEWS_DEG:
        axes = Rotation.from_euler("xy", [-pitch, yaw], degrees=True).as_matrix().T
        view = look(surface, centre, axes, FACE_SPAN_MM, _PICTURE_PX, coloured, device, mouth)
        across = (expected - centre) @ axes[:2].T * [1, -1] / FACE_SPAN_MM
        pyramid = Pyramid(view.pixels)
        first = mesh_at(pyramid, Square.around((across + 0.5) * _PICTURE_PX, 0))
        mesh = mean_mesh(pyramid, first.square, _CROP_PAIRS)
        pixels = mesh.points.copy()
        for left in (False, True) if coloured else ():
            eye = read_eye(pyramid, mesh, left, _CROP_PAIRS)
            pixels[list(eye.indices)] = eye.lids
        places.append(view.lift(pixels))
        presences.append(mesh.presence)
    points, seen = map(np.array, zip(*places, strict=True))
    return np.median(points, axis=0), seen.mean(0) >= 0.5, float(np.mean(presences))


def detected_landmarks(template: Template, surface: Surface, device: str) -> tuple[Landmarks, bool]:
    """From the scan's colours if they show a face, or else from its shape; and which it was."""
    expected = template.landmarks("mediapipe")
    coloured = surface.colour_at is not None
    points, seen, presence = detect(surface, expected, coloured, device)
    if coloured and presence < _SURE_PRESENCE:
        bare = detect(surface, expected, False, device)
        if bare[2] > presence:
            (points, seen, presence), coloured = bare, False
    return trusted(template, surface, points, seen, coloured, device), coloured


def trusted(
    template: Template,
    surface: Surface,
    points: Points,
    seen: Bool[np.ndarray, " point"],
    coloured: bool,
    device: str,
) -> Landmarks:
    """Detected points with their spreads: sure on features, and unsure in depth."""
    spreads = np.full((mp.POINT_COUNT, 3), SKIN_SPREAD_MM if coloured else BARE_SKIN_SPREAD_MM)
    spreads[_FEATURES] = FEATURE_SPREAD_MM
    spreads[:, 2] = np.where(seen, DEPTH_SPREAD_MM, np.inf)
    points = points.copy()
    if not coloured:
        points[_EYES, 1] -= BARE_EYE_DROP_MM
        spreads[_LID_PAIRS, 1] = BARE_LID_SPREAD_MM
    creases = [lowest_crease(surface, corners, device) for corners in points[_EYE_CORNERS]]
    gaps = np.abs(np.diff(points[_LID_PAIRS, 1])).max((1, 2))
    closed = closed_eyes(creases)
    if coloured:
        closed = gaps < np.where(closed, CREASED_GAP_MM, CLOSED_GAP_MM)
    for eye, crease, shut in zip(_EYES, creases, closed, strict=True):
        if shut and crease.is_clear:
            points[eye, 1], spreads[eye, 1] = crease.curve(points[eye, 0]), CREASE_SPREAD_MM
    corners, weights = template.embedding("mediapipe")
    inner = INNER_POINTS
    return Landmarks(corners[inner], weights[inner], points[inner], spreads[inner], closed)


def given_landmarks(template: Template, points: Float[np.ndarray, "68 3"]) -> Landmarks:
    """A user's iBUG points, of which those that are NaN were not given."""
    spreads = np.full((len(points), 3), GIVEN_SPREAD_MM)
    spreads[:_IBUG_OUTLINE] = SKIN_SPREAD_MM  # no two people put these in the same place
    known = np.isfinite(points).all(1)
    return Landmarks(
        *(values[known] for values in (*template.embedding("ibug68"), points, spreads))
    )
