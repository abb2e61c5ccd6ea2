"""What the fit works out once for each head model."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.distance import cdist

from headsmith.geometry.surface import triangle_normals, vertex_normals
from headsmith.models.fit.projection import LinearPoints
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp

OUTLINE_SECTORS = 48


@dataclass(frozen=True, eq=False)
class Guide:
    vertices: LinearPoints
    landmarks: LinearPoints
    landmark_normals: Float[np.ndarray, "landmark 3"]
    pupils: LinearPoints
    skin_triangles: Int[np.ndarray, "triangle 3"]
    regions: dict[str, Float[np.ndarray, " vertex"]]
    areas_mm2: Float[np.ndarray, " vertex"]
    bare: Float[np.ndarray, " vertex"]
    """The face without brows, lids and lips: where skin has about one colour."""
    rim_vertices: Int[np.ndarray, " rim"]
    """The vertices that can form the face's outline: not nose, lips, ears or neck."""
    rim_landmarks: Int[np.ndarray, " rim_landmark"]
    sectors: Bool[np.ndarray, "sector rim"]
    """Which of them lie in each wedge around the middle of the face."""
    sector_directions: Float[np.ndarray, "sector 3"]


@functools.lru_cache(maxsize=2)
def guide_for(model: HeadModel) -> Guide:
    vertices = LinearPoints.of_vertices(model)
    landmarks = vertices.on_surface(model.landmarks["mediapipe"])
    normals = model.landmarks["mediapipe"].on(vertex_normals(model.template, model.triangles))
    regions = {name: weights.cpu().numpy() for name, weights in model.regions.items()}

    oval = landmarks.mean[list(mp.FACE_OVAL)]
    middle = (oval.max(0) + oval.min(0)) / 2

    def polar(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The angle from straight up, and the distance as a share of the oval's."""
        x, y = ((points - middle)[:, :2] / np.ptp(oval[:, :2], axis=0) * 2).T
        return np.arctan2(x, y), np.hypot(x, y)

    angles, reach = polar(vertices.mean)
    rim = np.flatnonzero((reach > 0.62) & (regions["face"] > 0.3) & (regions["lips"] == 0))
    # The top is left out: the landmarks end on the forehead, not at the head's outline.
    centres = np.linspace(0.22 * np.pi, 1.78 * np.pi, OUTLINE_SECTORS)
    apart = np.abs(angles[rim] % (2 * np.pi) - centres[:, None])
    areas = triangle_normals(model.template, model.triangles).norm(dim=1).cpu().numpy() / 2
    features = np.maximum.reduce([regions[name] for name in ("brows", "eyelids", "lips")])
    to_edges = cdist(vertices.mean, landmarks.mean[[*mp.RIGHT_EYE, *mp.LEFT_EYE, *mp.OUTER_LIPS]])
    return Guide(
        vertices=vertices,
        landmarks=landmarks,
        landmark_normals=normals.cpu().numpy(),
        pupils=vertices.on_surface(model.landmarks["pupils"]),
        skin_triangles=model.triangles[model.material_mask("skin")].cpu().numpy(),
        regions=regions,
        areas_mm2=np.bincount(model.triangles.cpu().flatten(), np.repeat(areas / 3, 3)),
        bare=regions["face"] * (1 - 2 * features).clip(0) * (to_edges.min(1) / 3 - 1).clip(0, 1),
        rim_vertices=rim,
        rim_landmarks=np.flatnonzero(polar(landmarks.mean)[1] > 0.62),
        sectors=apart < 0.6 * (centres[1] - centres[0]),
        sector_directions=np.stack([np.sin(centres), 0.8 * np.cos(centres), 0 * centres], axis=1),
    )
