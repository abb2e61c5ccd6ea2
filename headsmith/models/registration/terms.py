"""What draws the mesh to the scan, as weighted linear equations in its vertices."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import (
    Points,
    Triangles,
    area_vectors,
    blend,
    dot,
    unit,
    vertex_area_vectors,
)
from headsmith.models.landmarks import topology as mp
from headsmith.models.registration.landmarks import Landmarks
from headsmith.models.registration.target import Target, seen_sides
from headsmith.models.registration.template import Template

MIN_FACING = 0.5
"""The cosine of the widest angle between the normals of a match."""
_REACH = 6.0  # of the tolerance: beyond it, a match has no weight at all
_RIM_SPACINGS = 2.0
_CONTACT_SPREAD_MM = 0.1
_CONTACTS = np.array(mp.INNER_LIP_PAIRS + mp.RIGHT_LID_PAIRS + mp.LEFT_LID_PAIRS)


@dataclass(frozen=True, eq=False)
class Term:
    """The cost `|rows @ vertices.ravel() - goals|^2`."""

    rows: sparse.csr_array
    goals: Float[np.ndarray, " row"]

    @classmethod
    def along(
        cls,
        directions: Points,
        corners: Int[np.ndarray, "row k"],
        shares: Float[np.ndarray, "row k"],
        goals: Points,
        vertex_count: int,
    ) -> Self:
        """Blends of vertices should meet their goals along directions as long as 1 / spread."""
        values = shares[:, :, None] * directions[:, None]
        columns = 3 * corners[:, :, None] + np.arange(3)
        starts = 3 * corners.shape[1] * np.arange(len(corners) + 1)
        shape = (len(corners), 3 * vertex_count)
        rows = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)
        return cls(rows, dot(directions, goals))

    def __add__(self, other: "Term") -> "Term":
        rows = sparse.vstack([self.rows, other.rows], format="csr")
        return Term(rows, np.concatenate([self.goals, other.goals]))

    def misfits(self, vertices: Points) -> Float[np.ndarray, " row"]:
        return self.goals - self.rows @ vertices.ravel()


def robust(gaps: np.ndarray, tolerance: float) -> np.ndarray:
    """The root of a weight that halves at about `tolerance`, and falls to nothing at `_REACH`."""
    relative = np.abs(gaps) / tolerance
    return (1 - (relative / _REACH) ** 2).clip(0) / np.sqrt(1 + relative**2)


def exposed(vertices: Points, triangles: Triangles) -> Bool[np.ndarray, " vertex"]:
    """The vertices that a scanner could see: not behind lids or between closed lips."""
    normals = unit(vertex_area_vectors(vertices, triangles))
    return seen_sides(MeshIndex(vertices, triangles), vertices + 0.05 * normals, normals) > 0


def mesh_to_scan(
    vertices: Points,
    triangles: Triangles,
    trust: Float[np.ndarray, " vertex"],
    target: Target,
    tolerance_mm: float,
) -> Term:
    """Each trusted vertex to the scan's tangent plane. `trust` is a weight per mm^2."""
    vectors = vertex_area_vectors(vertices, triangles)
    chosen = np.flatnonzero(trust > 0)
    found = target.most_alike(vertices[chosen], unit(vectors[chosen]), _REACH * tolerance_mm)
    chosen, found = chosen[found >= 0], found[found >= 0]
    points, normals = target.points[found], target.normals[found]
    gaps = points - vertices[chosen]
    lengths, heights = np.linalg.norm(gaps, axis=1), np.abs(dot(gaps, normals))
    # A vertex over a hole, or beyond the rim, has its nearest point beside it and not below it.
    over = lengths - 1.5 * heights < _RIM_SPACINGS * np.sqrt(target.areas_mm2[found])
    good = over & (dot(unit(vectors[chosen]), normals) > MIN_FACING)
    weights = np.sqrt(trust[chosen] * np.linalg.norm(vectors[chosen], axis=1))
    weights *= good * robust(heights, tolerance_mm)
    ones = np.ones((len(chosen), 1))
    return Term.along(normals * weights[:, None], chosen[:, None], ones, points, len(vertices))


def scan_to_mesh(
    vertices: Points,
    triangles: Triangles,
    trust: Float[np.ndarray, " vertex"],
    target: Target,
    tolerance_mm: float,
    count: int,
) -> Term:
    """`count` points of the scan to the nearest trusted triangle that faces their way."""
    triangles = triangles[(trust[triangles] > 0).any(1)]
    points, normals = target.points[:count], target.normals[:count]
    hits = MeshIndex(vertices, triangles).closest(points)
    corners = triangles[hits.triangle]
    facing = dot(unit(area_vectors(vertices, corners)), normals)
    areas = target.areas_mm2[:count] * len(target.points) / len(points)
    weights = np.sqrt(areas * dot(trust[corners], hits.weights).clip(0))
    weights *= (facing / MIN_FACING).clip(0, 1) * robust(hits.distances, tolerance_mm)
    kept = weights > 0
    directions = (normals * weights[:, None])[kept]
    return Term.along(directions, corners[kept], hits.weights[kept], points[kept], len(vertices))


def to_landmarks(vertices: Points, landmarks: Landmarks, tolerance_mm: float) -> Term:
    gaps = landmarks.targets - blend(vertices, landmarks.corners, landmarks.weights)
    weights = 1 / landmarks.spreads_mm / np.sqrt(1 + (gaps / tolerance_mm) ** 2)
    corners, shares, goals = (
        values.repeat(3, axis=0)
        for values in (landmarks.corners, landmarks.weights, landmarks.targets)
    )
    directions = (weights[:, :, None] * np.eye(3)).reshape(-1, 3)
    return Term.along(directions, corners, shares, goals, len(vertices))


def no_crossing(template: Template, vertices: Points, held: Bool[np.ndarray, " contact"]) -> Term:
    """Holds lids and lips where they meet, at the contacts that `crossed` found."""
    corners, weights = (values[_CONTACTS[held]] for values in template.embedding("mediapipe"))
    shares = (weights * np.array([1, -1])[:, None]).reshape(-1, 6)
    up = np.tile([0, 1 / _CONTACT_SPREAD_MM, 0], (len(shares), 1))
    return Term.along(up, corners.reshape(-1, 6), shares, 0 * up, len(vertices))


def closed(landmarks: Landmarks) -> Bool[np.ndarray, " contact"]:
    """The contacts of the eyes that were seen to be closed."""
    counts = [len(mp.INNER_LIP_PAIRS), len(mp.RIGHT_LID_PAIRS), len(mp.LEFT_LID_PAIRS)]
    return np.repeat([False, *landmarks.eyes_closed], counts)


def crossed(template: Template, vertices: Points) -> Bool[np.ndarray, " contact"]:
    """Where an upper lid or lip has passed the lower."""
    upper, lower = template.landmarks("mediapipe", vertices)[_CONTACTS.T, 1]
    return upper < lower
