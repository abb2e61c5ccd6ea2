"""The identity and expression that explain a head which is already in the model's topology."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg
from scipy.spatial import KDTree

from headsmith.geometry.similarity import Similarity, small_motions
from headsmith.geometry.solving import solve_bounded
from headsmith.geometry.triangles import Points, dot, unit, vertex_area_vectors, vertex_areas
from headsmith.models.fit.priors import expression_prior
from headsmith.models.head.model import HeadModel
from headsmith.models.registration.template import Template, template_for
from headsmith.models.statistics.restraint import restraint_of
from headsmith.schemas.fitting import FitSettings
from headsmith.schemas.head_training import ShapeSettings

PATCH_MM2 = 30.0
"""This much of the face counts as one measurement."""
OFF_FACE_TRUST, EAR_TRUST, FEATURE_TRUST = 0.03, 0.07, 3.0
"""Relative to the face. Hair and posture blur scalp and neck; lids and lips are small but tell."""
OUTLIER_SPREADS = 4.0
ROUNDS = 2
SYMMETRY_MM = 0.05
"""A template whose mirror image is this close to it is symmetric."""
_RIGID = 6


@dataclass(frozen=True, eq=False)
class Projection:
    identity: Float[np.ndarray, " identity"]
    expression: Float[np.ndarray, " expression"]
    vertices: Points
    """The given skin and eyeballs, turned and shifted onto the model's."""


@dataclass(frozen=True, eq=False)
class Space:
    """A model's skin and eyeballs, and how much each vertex matters."""

    template: Template

    @functools.cached_property
    def areas_mm2(self) -> Float[np.ndarray, " vertex"]:
        return vertex_areas(self.template.vertices, self.template.triangles)

    @functools.cached_property
    def face(self) -> Float[np.ndarray, " vertex"]:
        """Each vertex's share of the face's area."""
        areas = self.areas_mm2 * self.template.region("face")
        return areas / areas.sum()

    @functools.cached_property
    def features(self) -> Float[np.ndarray, " vertex"]:
        return self.template.region("eyelids", "lips")

    @functools.cached_property
    def trust(self) -> Float[np.ndarray, " vertex"]:
        """How many measurements each vertex is worth."""
        region = self.template.region
        trust = region("face") + EAR_TRUST * region("ears") + FEATURE_TRUST * self.features
        outside = region("mouth_interior", "eye_sockets") < 1
        return trust.clip(OFF_FACE_TRUST) * outside * self.areas_mm2 / PATCH_MM2

    @functools.cached_property
    def mirror(self) -> Int[np.ndarray, " vertex"] | None:
        """Each vertex's twin, unless the model is lopsided."""
        vertices = self.template.vertices
        gaps, twins = KDTree(vertices).query(vertices * [-1, 1, 1])
        return twins if np.percentile(gaps, 99) < SYMMETRY_MM else None

    @functools.cached_property
    def basis(self) -> Float[np.ndarray, "vertex 3 coefficient"]:
        return self.template.basis.reshape(len(self.template.vertices), 3, -1).astype(np.float32)

    @functools.cached_property
    def restraint(self) -> Float[np.ndarray, "identity identity"]:
        return restraint_of(self.template)

    def aligned(self, vertices: Points, matched: Bool[np.ndarray, " vertex"], to: Points) -> Points:
        """Turned and shifted so that the faces meet. The size stays."""
        return Similarity.rigid_between(vertices, to, self.face * matched + 1e-12)(vertices)


@functools.lru_cache(maxsize=2)
def space_of(model: HeadModel) -> Space:
    return Space(template_for(model))


def project(
    space: Space,
    vertices: Points,
    matched: Bool[np.ndarray, " vertex"],
    settings: ShapeSettings,
    with_expression: bool = False,
) -> Projection:
    """Robust least squares on the matched vertices, at true size, firm across the surface."""
    template, model = space.template, space.template.model
    count, identities = len(template.vertices), len(model.identity_basis)
    matched = matched[:count]
    vertices = space.aligned(vertices[:count], matched, template.vertices)
    used = np.flatnonzero(matched & (space.trust > 0))
    basis = space.basis[used, :, : None if with_expression else identities]
    slide_mm = np.interp(space.features, [0, 1], [settings.slide_mm, settings.feature_slide_mm])
    along = np.sqrt(space.trust[used]) / slide_mm[used]
    across = np.sqrt(space.trust[used]) / settings.surface_mm
    motions = small_motions(vertices).transpose(1, 2, 0)
    columns = np.concatenate([-motions[used].astype(np.float32), basis], axis=-1)
    gaps = (vertices - template.vertices)[used]
    rows = (columns * along[:, None, None].astype(np.float32)).reshape(3 * len(used), -1)
    fixed = _normal_equations(rows, (gaps * along[:, None]).ravel())
    own = slice(_RIGID, _RIGID + identities)
    fixed[0][own, own] += space.restraint
    normals = unit(vertex_area_vectors(vertices, template.triangles))[used]
    rows, heights = (normals[:, None].astype(np.float32) @ columns)[:, 0], dot(normals, gaps)
    sure = across
    for _ in range(ROUNDS):
        system, pull = _normal_equations(rows * sure[:, None], heights * sure)
        solution = _solve(model, system + fixed[0], pull + fixed[1])
        misfits = (rows @ solution - heights) / (OUTLIER_SPREADS * settings.surface_mm)
        sure = across / np.hypot(1, misfits)
    vertices, values = vertices + motions @ solution[:_RIGID], solution[_RIGID:]
    expression = values[identities:] if with_expression else np.zeros(len(model.expression_names))
    return Projection(values[:identities], expression, vertices)


def _normal_equations(rows: np.ndarray, goals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows = rows.astype(float)
    return rows.T @ rows, rows.T @ goals


def _solve(model: HeadModel, system: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The rigid motion, the identity, and expression weights from 0 to 1 if there is room."""
    free = _RIGID + len(model.identity_basis)
    system[np.diag_indices(free)] += np.r_[np.full(_RIGID, 1e-6), np.ones(free - _RIGID)]
    if len(system) == free:
        return linalg.solve(system, pull, assume_a="pos")
    prior = expression_prior(model.expression_names, FitSettings())
    system[free:, free:] += prior.hessian
    pull[free:] -= prior.gradient
    return solve_bounded(system, pull, free, most=1)
