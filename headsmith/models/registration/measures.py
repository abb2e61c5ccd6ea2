"""How well a registered mesh lies on its scan."""

import numpy as np
from jaxtyping import Bool, Float

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import Points, dot, unit, vertex_area_vectors
from headsmith.models.registration import terms
from headsmith.models.registration.target import Target
from headsmith.models.registration.template import Template

MEASURED_RADIUS_MM = 80.0


def scan_distances(
    template: Template, vertices: Points, target: Target, radius: float
) -> Float[np.ndarray, " point"]:
    """From the scan's visible surface near the nose to the subdivided mesh."""
    near = np.linalg.norm(target.points - template.nose(vertices), axis=1) < radius
    return MeshIndex(vertices, template.finer.triangles).closest(target.points[near]).distances


def matches(
    template: Template, vertices: Points, target: Target, reach: float
) -> tuple[Bool[np.ndarray, " vertex"], Float[np.ndarray, " vertex"], float]:
    """Which vertices lie on the scan, how far each is from it, and what share of the face does."""
    vectors = vertex_area_vectors(vertices, template.finer.triangles)
    normals = unit(vectors)
    distances = target.index.closest(vertices).distances
    exposed = terms.exposed(vertices, template.finer.triangles)
    matched = exposed & (distances < reach)
    found = target.nearest(vertices[matched], normals[matched], 4 * reach)
    matched[matched] = (found >= 0) & (dot(normals[matched], target.normals[found]) > 0)
    face = template.finer.of_vertices(template.region("face")) * np.linalg.norm(vectors, axis=1)
    return matched, distances, float(np.average(matched, weights=face * exposed + 1e-12))
