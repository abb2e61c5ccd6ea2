"""Closed meshes from masks, placed between the voxels by their Hounsfield values."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int
from scipy import ndimage
from skimage.measure import marching_cubes

from headsmith.formats.volumes.grid import Volume
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.topology import adjacency, connected_pieces, within
from headsmith.geometry.triangles import Points, Triangles
from headsmith.models.ct.masks import Mask, box_around, corner

_SMOOTHING_ROUNDS = 4
_TAUBIN_STEPS = (0.5, -0.53)
_CONTRAST_HU = 700.0
_LEAST = 0.02
_SMALLEST_PIECE = 0.25


@dataclass(frozen=True, eq=False)
class Shell:
    vertices: Points
    triangles: Triangles
    """Anticlockwise, seen from outside."""
    on_lid: Bool[np.ndarray, " vertex"] | None = None
    """Which vertices only close the mesh where the volume ends."""

    @property
    def scanned_triangles(self) -> Triangles:
        if self.on_lid is None:
            return self.triangles
        return self.triangles[~self.on_lid[self.triangles].any(1)]

    def moved(self, frame: Similarity) -> "Shell":
        return Shell(frame(self.vertices), self.triangles, self.on_lid)


def shell_of(
    volume: Volume, mask: Mask, level_hu: float, values: Int[np.ndarray, "i j k"] | None = None
) -> Shell:
    """The level's surface where the mask follows it, and elsewhere the mask's own, smoothed."""
    box = box_around(mask, 2)
    inside = mask[box]
    hounsfield = (volume.hounsfield if values is None else values)[box]
    field = (hounsfield - np.float32(level_hu)) / np.float32(_CONTRAST_HU)
    rounded = 2 * ndimage.uniform_filter(inside.astype(np.float32), 3) - 1
    field = np.where(inside == (field > 0), field, rounded)
    field = np.where(inside, field.clip(_LEAST), field.clip(max=-_LEAST))
    # Padding closes the mesh where the field of view ends.
    indices, triangles, _, _ = marching_cubes(np.pad(field, 1, constant_values=-4), 0)
    vertices = volume.world(indices.astype(float) - 1 + corner(box))
    vertices, triangles = _without_bubbles(vertices, triangles.astype(np.int64))
    if np.linalg.det(volume.to_world) > 0:
        triangles = np.ascontiguousarray(triangles[:, ::-1])
    return Shell(_smoothed(vertices, triangles), triangles, volume.depth_mm(vertices) < 0)


def _without_bubbles(vertices: Points, triangles: Triangles) -> tuple[Points, Triangles]:
    labels = connected_pieces(triangles, len(vertices))
    sizes = np.bincount(labels)
    kept = sizes[labels] > _SMALLEST_PIECE * sizes.max()
    return vertices[kept], within(kept, triangles)


def _smoothed(vertices: Points, triangles: Triangles) -> Points:
    """Taubin's filter, which does not shrink."""
    links = adjacency(triangles, len(vertices))
    counts = links.sum(1).clip(1)[:, None]
    for step in _TAUBIN_STEPS * _SMOOTHING_ROUNDS:
        vertices = vertices + step * (links @ vertices / counts - vertices)
    return vertices
