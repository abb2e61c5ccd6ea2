"""Scan-to-mesh distances by the protocol of the NoW benchmark (Sanyal et al. 2019)."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.geometry.proximity import Hits, MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, Triangles, area_vectors, dot, unit

NOW_LANDMARKS = [36, 39, 42, 45, 33, 48, 54]
"""In iBUG's numbers: the four eye corners, the nose's base and the mouth's corners."""
CENTRE_RISE = 0.3
"""The face's centre lies this far from the nose's base towards the inner eye corners."""
RADIUS_FACTOR = 0.7
"""Times the sum of the outer eye distance and the nose's length."""
FEWEST_POINTS = 20

_ROUGH_POINTS = 1500  # most of the way is gone on this many
_MOST_STEPS = 30
_LEAST_GAIN = 1e-6  # of the squared distances' sum


@dataclass(frozen=True, eq=False)
class MarkedMesh:
    """A mesh, or a scan's points alone, with NoW's seven landmarks."""

    vertices: Points
    triangles: Triangles
    landmarks: Float[np.ndarray, "7 3"]


def face_points(vertices: Points, landmarks: Float[np.ndarray, "7 3"]) -> Points:
    """The scan's vertices in a ball around the middle of its face."""
    nose = landmarks[1:3].mean(0) - landmarks[4]
    radius = RADIUS_FACTOR * (np.linalg.norm(landmarks[0] - landmarks[3]) + np.linalg.norm(nose))
    inside = np.linalg.norm(vertices - (landmarks[4] + CENTRE_RISE * nose), axis=1) <= radius
    if inside.sum() < FEWEST_POINTS:
        raise InputError("the scan has no surface at its landmarks: are they in its own frame?")
    return vertices[inside]


def scan_to_mesh(
    scan: MarkedMesh, mesh: MarkedMesh, metrical: bool = False
) -> Float[np.ndarray, " point"]:
    """From each vertex of the scan's face to the aligned mesh's surface, in the scan's unit.

    The mesh is laid on the scan by the landmarks, and then so that the squared distances are
    least. If `metrical`, it keeps its size, and both must be in one unit.
    """
    centre = scan.landmarks.mean(0)
    points = face_points(scan.vertices, scan.landmarks) - centre
    fit = Similarity.rigid_between if metrical else Similarity.between
    vertices = fit(mesh.landmarks, scan.landmarks - centre)(mesh.vertices)
    normals = unit(area_vectors(vertices, mesh.triangles))
    sound = normals.any(1)
    if not sound.any():
        raise InputError("the predicted mesh has no triangles")
    index, pose = MeshIndex(vertices, mesh.triangles[sound]), Similarity.identity()
    for some in (points[:: 1 + len(points) // _ROUGH_POINTS], points):
        pose, distances = _settle(index, normals[sound], some, pose, metrical)
    return distances


def _settle(
    index: MeshIndex, normals: Points, points: Points, pose: Similarity, metrical: bool
) -> tuple[Similarity, Float[np.ndarray, " point"]]:
    """Gauss-Newton steps. The points move instead of the mesh, so that one search tree serves."""

    def nearest(pose: Similarity) -> tuple[Hits, float]:
        hits = index.closest(pose.inverse(points))
        return hits, pose.scale**2 * float(hits.distances @ hits.distances)

    hits, cost = nearest(pose)
    for _ in range(_MOST_STEPS):
        gaps = pose.inverse(points) - hits.points
        # Off an edge, the distance grows along the gap. A tiny gap's direction is rounding.
        apart = hits.distances > 1e-5 * np.abs(points).max()
        ways = np.where(apart[:, None], unit(gaps), normals[hits.triangle])
        rows = np.c_[ways, np.cross(hits.points, ways), dot(hits.points, ways) * (not metrical)]
        step = np.linalg.lstsq(rows, dot(gaps, ways))[0]
        for shift, turn, growth in (np.split(share * step, [3, 6]) for share in (1, 0.5, 0.1)):
            move = Similarity(np.exp(growth[0]), Rotation.from_rotvec(turn).as_matrix(), shift)
            trial, trial_cost = nearest(move.then(pose))
            if trial_cost < cost:
                break
        else:
            break
        gain, pose, hits, cost = 1 - trial_cost / cost, move.then(pose), trial, trial_cost
        if gain < _LEAST_GAIN:
            break
    return pose, pose.scale * hits.distances
