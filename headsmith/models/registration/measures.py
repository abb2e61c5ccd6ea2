"""How well a registered mesh lies on its scan."""

import numpy as np
from jaxtyping import Bool, Float

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import Points, dot, unit, vertex_area_vectors
from headsmith.models.registration import terms
from headsmith.models.registration.target import Target
from headsmith.models.registration.template import Template
from headsmith.schemas.registration import Distances

MEASURED_RADIUS_MM = 80.0
MAX_FIT_MM = 2.0
"""The model alone comes within 0.4 to 0.7 mm of a real face, in the median."""
MIN_NOSE_SLOPE = 0.4
"""The sine of the slope that a fifth of the surface around the nose's tip must have, sideways.
Noses have 0.7 to 0.9, and an egg with a face printed on it has 0.3."""
_NOSE_RADIUS_MM, _NOSE_DEPTH_MM = 25.0, 50.0
_MEDIAN_POINTS = 5000


def summarised(gaps_mm: Float[np.ndarray, " point"]) -> Distances:
    return Distances(median=np.median(gaps_mm), mean=gaps_mm.mean(), p95=np.percentile(gaps_mm, 95))


def fits_a_face(template: Template, fitted: Points, target: Target) -> bool:
    points = _near_nose(template, fitted, target, MEASURED_RADIUS_MM)[:_MEDIAN_POINTS]
    gaps = MeshIndex(fitted, template.triangles).closest(points).distances
    return len(gaps) > 0 and bool(np.median(gaps) <= MAX_FIT_MM)


def lacks_a_nose(template: Template, fitted: Points, target: Target) -> bool:
    """Whether the surface is flat where the nose should be. A hole there proves nothing."""
    arms = target.points - template.landmarks("ibug68", fitted)[30]
    near = (np.hypot(arms[:, 0], arms[:, 1]) < _NOSE_RADIUS_MM) & (arms[:, 2] > -_NOSE_DEPTH_MM)
    if target.areas_mm2[near].sum() < 0.8 * np.pi * _NOSE_RADIUS_MM**2:
        return False
    return bool(np.percentile(np.abs(target.normals[near, 0]), 80) < MIN_NOSE_SLOPE)


def scan_distances(
    template: Template, vertices: Points, target: Target, radius: float
) -> Float[np.ndarray, " point"]:
    """From the scan's visible surface near the nose to the subdivided mesh."""
    points = _near_nose(template, vertices, target, radius)
    return MeshIndex(vertices, template.finer.triangles).closest(points).distances


def matches(
    template: Template, vertices: Points, target: Target, reach: float
) -> tuple[Bool[np.ndarray, " vertex"], Float[np.ndarray, " vertex"], float]:
    """Which vertices lie on the scan, how far each is from it, and what share of the face does."""
    vectors = vertex_area_vectors(vertices, template.finer.triangles)
    normals = unit(vectors)
    distances = target.index.closest(vertices).distances
    exposed = terms.exposed(vertices, template.finer.triangles)
    matched = exposed & (distances < reach)
    found = target.most_alike(vertices[matched], normals[matched], 4 * reach)
    matched[matched] = (found >= 0) & (dot(normals[matched], target.normals[found]) > 0)
    face = template.finer.of_vertices(template.region("face")) * np.linalg.norm(vectors, axis=1)
    return matched, distances, float(np.average(matched, weights=face * exposed + 1e-12))


def _near_nose(template: Template, vertices: Points, target: Target, radius: float) -> Points:
    return target.points[np.linalg.norm(target.points - template.nose(vertices), axis=1) < radius]
