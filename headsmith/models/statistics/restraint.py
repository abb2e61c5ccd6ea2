"""What a scan cannot ask for: hidden parts that stay inside, and a skull without lumps.

Left alone, a fit to the face spends these for a little more accuracy, and the prior learns that.
"""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.triangles import dot, unit, vertex_area_vectors
from headsmith.models.registration.template import Template

COVER_MM = (1.0, 12.0)
"""Flesh of this thickness over teeth, lining and sockets is held."""
COVER_SPREAD = 0.005
"""Of the root mean square of its changes, as shares of its thickness."""
CURVATURE_SPREAD_PER_MM = 0.0003
"""The same for the change in curvature of scalp and neck."""
_FACING_FORWARDS = 0.2


def restraint_of(template: Template) -> Float[np.ndarray, "identity identity"]:
    """A precision matrix over identity coefficients."""
    cover = cover_changes(template)
    bends = _bends(template) / CURVATURE_SPREAD_PER_MM
    return cover.T @ cover / (max(len(cover), 1) * COVER_SPREAD**2) + bends.T @ bends


def cover_changes(template: Template) -> Float[np.ndarray, "inner identity"]:
    """By what share each coefficient thickens the flesh over each hidden vertex."""
    model = template.model
    points, basis = model.template.double().numpy(), model.identity_basis.numpy()
    hidden = template.region("mouth_interior", "eye_sockets")
    normals = unit(vertex_area_vectors(template.vertices, template.triangles))
    outer = np.flatnonzero(template.is_skin & (hidden == 0) & (normals[:, 2] > _FACING_FORWARDS))
    inner = np.r_[np.flatnonzero(hidden == 1), np.arange(len(hidden), len(points))]
    over = outer[KDTree(points[outer]).query(points[inner])[1]]
    depths = dot(normals[over], points[over] - points[inner])
    thin = (depths > COVER_MM[0]) & (depths < COVER_MM[1])
    inner, over = inner[thin], over[thin]
    return (dot(normals[over], basis[:, over] - basis[:, inner]) / depths[thin]).T


def _bends(template: Template) -> Float[np.ndarray, "vertex identity"]:
    """Each coefficient's change of curvature, weighted so that the squares add up to a mean."""
    surface = SurfaceSmoother.of(template.vertices, template.triangles)
    shares = surface.areas_mm2 * template.region("scalp", "neck")
    shares *= np.abs(surface.stiffness @ template.region("ears")) < 1e-6
    normals = unit(vertex_area_vectors(template.vertices, template.triangles))
    basis = template.basis[:, : len(template.model.identity_basis)].reshape(len(normals), -1)
    bends = (surface.stiffness @ basis).reshape(len(normals), 3, -1)
    weights = np.sqrt(shares / (shares.sum() + 1e-12)) / surface.areas_mm2
    return np.einsum("vk,vki->vi", normals * weights[:, None], bends)
