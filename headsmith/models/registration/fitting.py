"""The model's pose, identity and expression that best explain a scan."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import linalg
from scipy.spatial.transform import Rotation

from headsmith.geometry.similarity import Similarity, small_motions
from headsmith.geometry.solving import solve_bounded
from headsmith.geometry.triangles import Points
from headsmith.models.fit.priors import expression_prior
from headsmith.models.registration import terms
from headsmith.models.registration.landmarks import Landmarks
from headsmith.models.registration.target import Target
from headsmith.models.registration.template import Template
from headsmith.schemas.fitting import FitSettings

TOLERANCES_MM = (None, None, 5.0, 5.0, 2.0)
FINAL_TOLERANCES_MM = (2.0, 1.0, 1.0)
"""The steps before and after the search for the ears."""
PATCH_MM2 = 30.0
"""This much of the face counts as one measurement, with a spread of the tolerance."""
OFF_FACE_TRUST, EAR_TRUST = 0.2, 0.5
"""Beyond the face, hair and clothes are as likely as skin."""
LANDMARK_TOLERANCE_MM = 3.0
_SIZE_SPREAD = 1e-3
_POSE_VALUES = 7


@dataclass(frozen=True, eq=False)
class Fit:
    pose: Similarity
    """From the model's frame to the target's."""
    identity: Float[np.ndarray, " identity"]
    expression: Float[np.ndarray, " expression"]

    @classmethod
    def of_mean(cls, template: Template) -> "Fit":
        bases = template.model.identity_basis, template.model.expression_basis
        return cls(Similarity.identity(), *(np.zeros(len(b)) for b in bases))

    def vertices(self, template: Template) -> Points:
        offsets = template.basis @ np.r_[self.identity, self.expression]
        return self.pose(template.vertices + offsets.reshape(-1, 3))


def surface_trust(template: Template, vertices: Points) -> Float[np.ndarray, " vertex"]:
    """How much each vertex's match counts: most on the face, and not at all where it is hidden."""
    face = np.maximum(
        template.region("face") + EAR_TRUST * template.region("ears"), ~template.is_skin
    )
    outside = template.region("mouth_interior", "eye_sockets") < 1
    return np.maximum(face, OFF_FACE_TRUST) * (
        outside & terms.exposed(vertices, template.triangles)
    )


def fit_model(
    template: Template,
    target: Target,
    landmarks: Landmarks,
    fit: Fit | None = None,
    tolerances_mm: tuple[float | None, ...] = TOLERANCES_MM,
) -> Fit:
    """A Gauss-Newton step for each tolerance of the surface's matches; None for landmarks alone."""
    fit = fit or Fit.of_mean(template)
    trust, last_mm = np.zeros(0), None
    for tolerance_mm in tolerances_mm:
        vertices = fit.vertices(template)
        term = terms.to_landmarks(vertices, landmarks, LANDMARK_TOLERANCE_MM)
        if tolerance_mm is not None:
            if tolerance_mm != last_mm:
                trust = surface_trust(template, vertices) / (PATCH_MM2 * tolerance_mm**2)
                last_mm = tolerance_mm
            term += terms.mesh_to_scan(vertices, template.triangles, trust, target, tolerance_mm)
        held = terms.crossed(template, vertices) | terms.closed(landmarks)
        fit = _step(template, fit, vertices, term + terms.no_crossing(template, vertices, held))
    return fit


def _step(template: Template, fit: Fit, vertices: Points, term: terms.Term) -> Fit:
    centre = template.nose(vertices)
    arms = vertices - centre
    motions = np.concatenate([small_motions(arms), arms[None]])
    turned = term.rows.copy()
    turned.data = (turned.data.reshape(-1, 3) @ (fit.pose.scale * fit.pose.rotation)).ravel()
    jacobian = np.c_[term.rows @ motions.reshape(_POSE_VALUES, -1).T, turned @ template.basis]

    # Solved for the new values, and not for the step, so that the bounds are plain.
    now = np.r_[np.zeros(_POSE_VALUES), fit.identity, fit.expression]
    free = len(now) - len(fit.expression)
    prior = expression_prior(template.model.expression_names, FitSettings())
    system = jacobian.T @ jacobian
    pull = jacobian.T @ term.misfits(vertices) + system @ now
    identity = np.eye(len(fit.identity))
    # Size is the pose's alone. Else the fit would shrink the head, to magnify its shapes for free.
    growth = template.growth[: len(fit.identity)] / _SIZE_SPREAD
    identity += np.outer(growth, growth)
    system += linalg.block_diag(1e-6 * np.eye(_POSE_VALUES), identity, prior.hessian)
    pull[free:] -= prior.gradient
    values = solve_bounded(system, pull, free, most=1)
    scale, turn = float(np.exp(values[6])), Rotation.from_rotvec(values[3:6]).as_matrix()
    move = Similarity.about(centre, scale, turn, values[:3])
    return Fit(fit.pose.then(move), values[_POSE_VALUES:free], values[free:])
