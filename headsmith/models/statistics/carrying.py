"""One registration for all scans that share a mesh: that of their mean, carried to each."""

import dataclasses
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.spatial import KDTree

from headsmith.formats.scans.scan import Scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.smoothing import SurfaceSmoother
from headsmith.geometry.triangles import Points, area_vectors, blend, dot, unit, vertex_area_vectors
from headsmith.models.registration.result import Registration
from headsmith.models.registration.units import choose_unit
from headsmith.models.statistics.projection import Space
from headsmith.schemas.registration import RegistrationSettings

MIN_FACING = 0.3
"""The cosine between the normals of a vertex and of its triangle. The other lip's is below 0."""
_ANCHOR_PER_MM2 = 1e-6


def mesh_digest(scan: Scan) -> str | None:
    """Equal for scans with the same triangles. A point cloud has none."""
    if scan.is_point_cloud:
        return None
    return hashlib.sha256(np.ascontiguousarray(scan.triangles, "<i4").tobytes()).hexdigest()


def mean_scan(scans: Iterable[Scan]) -> Scan:
    """In the frame and units of the first, and with its colours. One is read at a time."""
    others = iter(scans)
    first = next(others)
    total, count = first.vertices.astype(float), 1
    for scan in others:
        points = scan.vertices.astype(float)
        # Fitted this way round, unlike heads do not shrink.
        total += Similarity.between(total / count, points).inverse(points)
        count += 1
    return dataclasses.replace(first, vertices=total / count)


def moved_along(points: Points, start: Scan, end: Scan) -> Points:
    """Points on one scan, on another with the same mesh. Those that are NaN stay so."""
    nearest = KDTree(start.vertices).query(np.nan_to_num(points))[1]
    return points + end.vertices[nearest] - start.vertices[nearest]


@dataclass(frozen=True, eq=False)
class Carrier:
    """Where each matched vertex of the model lies on the shared mesh."""

    space: Space
    reference: Points
    """The registered mean, at the model's usual size."""
    matched: Bool[np.ndarray, " vertex"]
    corners: Int[np.ndarray, "matched 3"]
    weights: Float[np.ndarray, "matched 3"]
    coupling: sparse.csr_array
    filling: SuperLU

    @classmethod
    def of(cls, space: Space, mean: Scan, registration: Registration) -> Self:
        count, triangles = len(space.template.vertices), space.template.triangles
        size = registration.summary.size
        reference = registration.vertices[:count].astype(float) / size
        surface = registration.in_model_frame(mean.vertices) / size
        hits = MeshIndex(surface, mean.triangles).closest(reference)
        corners = mean.triangles[hits.triangle]
        facing = dot(
            unit(area_vectors(surface, corners)), unit(vertex_area_vectors(reference, triangles))
        )
        matched = registration.matched[:count]
        matched = matched & (facing * np.sign(facing[matched].sum()) > MIN_FACING)
        reference[matched] = hits.points[matched]
        smoother = SurfaceSmoother.of(reference, triangles)
        links = smoother.stiffness + sparse.diags_array(_ANCHOR_PER_MM2 * smoother.areas_mm2)
        rows = links.tocsr()[~matched]
        filling = splu(rows[:, ~matched].tocsc())
        on_mesh = corners[matched], hits.weights[matched]
        return cls(space, reference, matched, *on_mesh, rows[:, matched], filling)

    def carry(self, scan: Scan, settings: RegistrationSettings) -> Points:
        """The skin and eyeballs on this scan, in millimetres. What is not matched follows along."""
        points = blend(scan.vertices.astype(float), self.corners, self.weights)
        known = self.reference[self.matched]
        frame = Similarity.between(known, points, self.space.face[self.matched] + 1e-12).inverse
        moves = frame(points) - known
        vertices = self.reference.copy()
        vertices[self.matched] += moves
        vertices[~self.matched] -= self.filling.solve(self.coupling @ moves)
        return vertices * choose_unit(frame.scale, settings)[1] / frame.scale
