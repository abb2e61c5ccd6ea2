"""How fits err with the head's turn and with a smile, learned from people photographed six ways.

A view is taken to show the person's identity, plus a bias, plus a Gaussian error that other views
of them do not share. `tools/calibrate_fit.py` learns both. They are stored as offsets of the
landmarks, so they carry over to any head model.
"""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Self

import numpy as np
import safetensors.numpy
from jaxtyping import Float

from headsmith.models.fit.guide import Guide
from headsmith.models.fit.priors import closed_lips_prior
from headsmith.models.fit.solver import Quadratic
from headsmith.models.fit.view import Identity, View, identity_prior, stepped, view_costs
from headsmith.schemas.fitting import FitSettings

CALIBRATION_FILE = "calibration.safetensors"
USUAL_TURN, USUAL_SMILE = 0.65, 0.4
"""The sine of the yaw in the turned photos that it learned from, and the smiling ones' weight."""
FURTHEST_TURN, WIDEST_SMILE = 0.75, 0.8
"""Nothing is extrapolated beyond these."""
GAIN = 1.2
"""The landmark network draws faces nearer to the average than they are."""
HOLD_MM = 0.07
"""The spread of the face as a whole about the corrected one, while the views settle."""
SETTLING_STEPS = 2
CARRYING_RIDGE_MM2 = 0.3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one view says of the identity, with its expression and camera left free."""

    cost: Quadratic
    """About an identity of zeros."""
    turn: float
    smile: float

    @classmethod
    def of(cls, view: View, identity: Identity, cost: Quadratic) -> Self:
        """`cost` is the view's, about `identity`."""
        count, expression = len(identity), view.expression
        held = count + np.flatnonzero((expression <= 0) | (expression >= 1))
        kept = np.delete(np.arange(len(cost.gradient)), held)
        own = Quadratic(cost.hessian[np.ix_(kept, kept)], cost.gradient[kept])
        own = own.without_last(len(kept) - count)
        towards = view.pose.position_mm - view.pose.pivot_mm
        smiles = [name.startswith("mouthSmile") for name in view.model.expression_names]
        return cls(
            Quadratic(own.hessian, own.gradient - own.hessian @ identity),
            float(np.clip(towards[0] / np.linalg.norm(towards), -FURTHEST_TURN, FURTHEST_TURN)),
            min(float(expression @ smiles) / 2, WIDEST_SMILE),
        )

    @property
    def conditions(self) -> Float[np.ndarray, " 6"]:
        """What the bias is linear in."""
        return np.kron([1, self.smile], [1, self.turn, self.turn**2])


@dataclass(frozen=True, eq=False)
class Calibration:
    """Rows are identities in standard scores. An error's covariance is `rows.T @ rows`."""

    biases: Float[np.ndarray, "6 identity"]
    frontal_errors: Float[np.ndarray, "row identity"]
    turned_errors: Float[np.ndarray, "row identity"]
    smiling_errors: Float[np.ndarray, "row identity"]

    def corrected(self, evidence: Evidence, prior: Quadratic) -> Quadratic:
        """The bias is that of fits to one photo under `prior`."""
        turned, smiling = min(1, (evidence.turn / USUAL_TURN) ** 2), evidence.smile / USUAL_SMILE
        errors = np.r_[
            self.frontal_errors * (1 - turned) ** 0.5,
            self.turned_errors * turned**0.5,
            self.smiling_errors * smiling,
        ]
        hessian, bias = evidence.cost.hessian, evidence.conditions @ self.biases
        gradient = evidence.cost.gradient + (hessian + prior.hessian) @ bias
        doubt = np.eye(len(hessian)) + hessian @ (errors.T @ errors)
        doubted = np.linalg.solve(doubt, np.c_[hessian, gradient])
        return Quadratic(doubted[:, :-1], doubted[:, -1])

    def to_bytes(self, guide: Guide) -> bytes:
        offsets = _landmark_offsets(guide, self.biases.shape[1])
        fields = dataclasses.asdict(self).items()
        return safetensors.numpy.save({k: (v @ offsets).astype(np.float16) for k, v in fields})


def calibrated(views: Sequence[View], identity: Identity, settings: FitSettings) -> Identity:
    """A corrected identity from the one that lies best on the photos. The views follow it."""
    guide, zeros, spread = views[0].guide, np.zeros_like(identity), settings.identity_spread
    calibration, total = _calibration_for(guide, len(identity)), sum(view.weight for view in views)
    cost = identity_prior(guide, zeros, spread, total)
    costs = view_costs(views, identity, settings.pixel_iterations > 0)
    for view, own in zip(views, costs, strict=True):
        evidence = Evidence.of(view, identity, own * (1 / view.weight))
        cost += calibration.corrected(evidence, identity_prior(guide, zeros, spread)) * view.weight
    identity = corrected = GAIN * cost.best_step

    # Lids and lips are seen well and have little area, so they may go back to their landmarks.
    hold = _face_metric(guide, len(identity)) / HOLD_MM**2 + np.eye(len(identity)) / spread**2
    for _ in range(SETTLING_STEPS):
        prior = Quadratic(hold, hold @ (identity - corrected)) + closed_lips_prior(guide, identity)
        identity = stepped(views, identity, prior * total)
    return identity


@functools.lru_cache(maxsize=2)
def _face_metric(guide: Guide, count: int) -> Float[np.ndarray, "identity identity"]:
    """For the mean squared distance between two faces, in square millimetres."""
    areas = guide.areas_mm2 * guide.regions["face"]
    rows = guide.vertices.basis[..., :count] * np.sqrt(areas / areas.sum())[:, None, None]
    return rows.reshape(-1, count).T @ rows.reshape(-1, count)


@functools.lru_cache(maxsize=2)
def _calibration_for(guide: Guide, identity_count: int) -> Calibration:
    file = resources.files(__package__).joinpath("shipped").joinpath(CALIBRATION_FILE)
    offsets = _landmark_offsets(guide, identity_count)
    gram = offsets @ offsets.T + CARRYING_RIDGE_MM2 * np.eye(identity_count)
    nearest = np.linalg.solve(gram, offsets).T
    fields = safetensors.numpy.load(file.read_bytes())
    return Calibration(**{name: rows @ nearest for name, rows in fields.items()})


def _landmark_offsets(guide: Guide, count: int) -> Float[np.ndarray, "identity coordinate"]:
    """Without what moves the face as a whole, which differs between head models."""
    offsets = guide.landmarks.basis[..., :count].reshape(-1, count).T.astype(float)
    places, axes = guide.landmarks.mean.astype(float), np.eye(3)[:, None]
    rigid = np.linalg.qr(np.r_[axes + 0 * places, np.cross(axes, places)].reshape(6, -1).T)[0]
    return offsets - offsets @ rigid @ rigid.T
