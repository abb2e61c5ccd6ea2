"""A person's CTs without the pose and expression that they lay in (Qiu et al. 2022, eq. 8)."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool
from scipy import sparse
from scipy.sparse.linalg import cg

from headsmith.geometry.topology import adjacency
from headsmith.geometry.triangles import Points
from headsmith.models.ct.shapes import CtShape
from headsmith.models.skull_learning.fitting import Fit, Fitter
from headsmith.schemas.ct import CtStage

EDGE_WEIGHT, LAPLACIAN_WEIGHT, PRIOR_WEIGHT = 0.02, 0.5, 0.01
"""Beside a matched vertex's distance."""

Patient = Mapping[CtStage, CtShape]


@dataclass(frozen=True, eq=False)
class Neutral:
    points: Points
    known: Bool[np.ndarray, " vertex"]
    change: Points | None
    """Before surgery minus after it."""


def points_of(ct: CtShape) -> tuple[Points, Bool[np.ndarray, " vertex"]]:
    return np.r_[ct.skin, ct.bones.vertices], np.r_[ct.skin_matched, ct.bones_matched]


def usual_ct(patient: Patient) -> CtShape:
    """Shape is learned from the faces after surgery."""
    return patient.get("after") or patient.get("single") or patient["before"]


def neutralise(fitter: Fitter, patient: Patient) -> Neutral:
    """The CT from before surgery is fitted on the person's own neutral head from after it."""
    points, known = points_of(usual_ct(patient))
    fit = fitter.fit(points, known, ("identity", "hidden"))
    neutral, change = _neutral_mesh(fitter, fit, known), None
    if "before" in patient and len(patient) > 1:
        earlier, seen = points_of(patient["before"])
        both = seen & known
        change = (
            _neutral_mesh(fitter, fitter.fit(earlier, both, ("traits",), neutral), both) - neutral
        )
    return Neutral(neutral, known, change)


def _neutral_mesh(fitter: Fitter, fit: Fit, known: Bool[np.ndarray, " vertex"]) -> Points:
    """Vertex distance + edge differences + Laplacian + distance from the model's own guess."""
    system = _regulariser(fitter) + sparse.diags_array(known.astype(float))
    gaps = known[:, None] * (fit.unposed - fit.predicted)
    scaling = sparse.diags_array(1 / system.diagonal())
    offsets = [cg(system, own, own, rtol=3e-3, maxiter=30, M=scaling)[0] for own in gaps.T.copy()]
    return fit.predicted + np.stack(offsets, 1)


@functools.lru_cache(1)
def _regulariser(fitter: Fitter) -> sparse.csr_array:
    links = adjacency(fitter.triangles, len(fitter.mean))
    counts = links.sum(1)
    edges = sparse.diags_array(counts) - links
    laplacian = sparse.diags_array(1 / counts.clip(1)) @ edges
    terms = EDGE_WEIGHT * edges + LAPLACIAN_WEIGHT * laplacian.T @ laplacian
    return (terms + PRIOR_WEIGHT * sparse.eye_array(len(counts))).tocsr()
