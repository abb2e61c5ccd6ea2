"""What a dense point cloud holds beyond the thinned surface that rays are cast against."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float, UInt8

from headsmith.formats.scans.scan import Scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import blend, dot, unit, vertex_area_vectors
from headsmith.models.baking.filling import Filler, Plane, resized
from headsmith.models.baking.layout import sampler
from headsmith.models.baking.skin import FineSkin
from headsmith.models.flex.chart import Chart
from headsmith.models.flex.normal_map import normal_map
from headsmith.models.registration.result import Registration
from headsmith.models.registration.surface import MAX_CLOUD_POINTS

MOST_POINTS = 1_000_000
NEAR_MM = 1.0
"""A point further than this from the thinned surface is a stray."""
POINTS_A_TEXEL = 1.5
"""The detail is gathered in a map with about this many, and then enlarged."""
_DENSITY_CELLS = 16


@dataclass(frozen=True, eq=False)
class CloudDetail:
    """The cloud's points on the valid skin, each with its place in the maps."""

    uvs: Float[np.ndarray, "point 2"]
    heights_mm: Float[np.ndarray, " point"]
    colours: UInt8[np.ndarray, "point 3"] | None
    size: int
    """Of a map that is as fine as the points are close."""

    def missing_from(self, plane: Plane, values: Float[np.ndarray, " point"]) -> Plane:
        """What to add to a map for it to pass through the points' values."""
        residuals = values - sampler(self.uvs, len(plane)) @ plane.ravel()
        splats = sampler(self.uvs, self.size).T @ np.c_[residuals, np.ones(len(values))]
        sums, weights = splats.T.reshape(2, self.size, self.size)
        means = (sums / weights.clip(1e-9)).astype(np.float32)
        return resized(Filler(weights.clip(max=1))(means), len(plane))


def cloud_detail(
    scan: Scan,
    registration: Registration,
    skin: FineSkin,
    displacement_mm: Plane,
    valid: Bool[np.ndarray, "size size"],
) -> CloudDetail | None:
    """None for a mesh, and for a cloud so sparse that its surface has all of its points."""
    if not scan.is_point_cloud or len(scan.vertices) <= MAX_CLOUD_POINTS:
        return None
    vertices = registration.vertices.astype(float)
    chosen = np.random.default_rng(0).permutation(len(scan.vertices))[: 3 * MOST_POINTS]
    points = registration.in_model_frame(scan.vertices[chosen])
    boxed = ((points > vertices.min(0) - NEAR_MM) & (points < vertices.max(0) + NEAR_MM)).all(1)
    chosen = np.sort(chosen[boxed][:MOST_POINTS])
    points = registration.in_model_frame(scan.vertices[chosen])

    hits = MeshIndex(vertices, skin.triangles).closest(points)
    normals = unit(vertex_area_vectors(vertices, skin.triangles))
    normals = unit(blend(normals, skin.triangles[hits.triangle], hits.weights))
    heights = dot(points - hits.points, normals)
    uvs = blend(skin.split.uvs, skin.split.triangles[hits.triangle], hits.weights)
    samples = sampler(uvs, len(valid))
    kept = np.abs(heights - samples @ displacement_mm.ravel()) < NEAR_MM
    kept &= (samples @ valid.ravel() > 0.99) & (hits.distances < np.abs(heights) + NEAR_MM / 4)
    if not kept.any():
        return None
    counts = np.bincount((uvs[kept] * _DENSITY_CELLS).astype(int) @ [1, _DENSITY_CELLS])
    side = _DENSITY_CELLS * np.sqrt(np.median(counts[counts > 0]) / POINTS_A_TEXEL)
    colours = None if scan.vertex_colours is None else scan.vertex_colours[chosen[kept]]
    return CloudDetail(uvs[kept], heights[kept], colours, min(int(side), len(valid)))


def tilts(
    registration: Registration, skin: FineSkin, heights_mm: Plane
) -> Float[np.ndarray, "size size 2"]:
    """The parts along the tangent and the bitangent of the normals of a relief on the mesh."""
    fine = dataclasses.replace(
        skin.template.model,
        triangles=torch.tensor(skin.triangles),
        corner_uvs=torch.tensor(skin.corner_uvs),
        triangle_materials=torch.zeros(len(skin.triangles), dtype=torch.long),
    )
    chart = Chart.of(fine, torch.tensor(registration.vertices).float(), len(heights_mm))
    return (normal_map(chart, torch.tensor(heights_mm))[..., :2] - np.float32(128)) / 127.5
