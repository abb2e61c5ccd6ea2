"""From the blueprint's proportions to a mesh with regions and landmarks."""

import functools
from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage
from skimage.measure import marching_cubes

from headsmith.geometry.proximity import MeshIndex, load_open3d
from headsmith.geometry.topology import adjacency, connected_pieces
from headsmith.geometry.triangles import Points, Triangles, dot, unit, vertex_area_vectors
from headsmith.models.skull import blueprint
from headsmith.models.skull.template import BoneMesh

BOX_MM = np.array([[0, -84, -108], [84, 168, 120]])
"""Two corners of a box around the left half."""
TRIANGLES = {"cranium": 11_000, "mandible": 3_600}
COARSER = 3
"""A grid that is so much coarser finds where the surface is."""
RELAXING_ROUNDS = 4


def build_bones(sizes: blueprint.Proportions, step_mm: float = 1.5) -> BoneMesh:
    upper, lower = (
        _remeshed(*_surface(functools.partial(solid, sizes=sizes), step_mm), TRIANGLES[name])
        for name, solid in [("cranium", blueprint.cranium), ("mandible", blueprint.mandible)]
    )
    vertices = np.concatenate([upper[0], lower[0]])
    triangles = np.concatenate([upper[1], lower[1] + len(upper[0])])
    is_mandible = np.arange(len(vertices)) >= len(upper[0])
    regions = blueprint.regions(torch.tensor(vertices).float(), sizes, torch.tensor(is_mandible))
    landmarks = _placed_landmarks(vertices, triangles, sizes)
    return BoneMesh(vertices, triangles, {k: v.numpy() for k, v in regions.items()}, landmarks)


@torch.no_grad()
def _surface(
    solid: Callable[[torch.Tensor], torch.Tensor], step_mm: float
) -> tuple[Points, Triangles]:
    """The solid's largest closed surface. Only its left half is worked out."""
    start = BOX_MM[0]

    def field(cells: np.ndarray) -> np.ndarray:
        points = torch.tensor(start + step_mm * cells).float()
        return torch.cat([solid(some) for some in points.split(16384)]).numpy()

    counts = np.ceil((BOX_MM[1] - start) / step_mm / COARSER).astype(int) + 1
    coarse = field(COARSER * np.indices(counts).reshape(3, -1).T).reshape(counts)
    values = ndimage.zoom(coarse, (COARSER * (counts - 1) + 1) / counts, order=1)
    band = np.abs(values) < COARSER * step_mm
    values[band] = field(np.argwhere(band))
    whole = np.concatenate([values[:0:-1], values])
    vertices, triangles, *_ = marching_cubes(whole, 1e-4, allow_degenerate=False)
    vertices = start + step_mm * (vertices - [len(values) - 1, 0, 0])
    pieces = connected_pieces(triangles, len(vertices))
    kept = triangles[pieces[triangles[:, 0]] == np.bincount(pieces).argmax()]
    used, compact = np.unique(kept, return_inverse=True)
    return vertices[used], compact.reshape(-1, 3)


def _remeshed(vertices: Points, triangles: Triangles, count: int) -> tuple[Points, Triangles]:
    """Fewer triangles, which are small where the bone is curved, and not slender."""
    open3d = load_open3d()
    mesh = open3d.geometry.TriangleMesh(
        open3d.utility.Vector3dVector(vertices), open3d.utility.Vector3iVector(triangles)
    )
    mesh = mesh.simplify_quadric_decimation(count).remove_unreferenced_vertices()
    index = MeshIndex(vertices, triangles)
    vertices, triangles = np.array(mesh.vertices), np.array(mesh.triangles, np.int64)
    links = adjacency(triangles, len(vertices))
    for _ in range(RELAXING_ROUNDS):
        normals = unit(vertex_area_vectors(vertices, triangles))
        pull = links @ vertices / links.sum(1)[:, None] - vertices
        vertices = index.closest(
            vertices + (pull - dot(pull, normals)[:, None] * normals) / 2
        ).points
    return vertices, triangles


def _placed_landmarks(
    vertices: Points, triangles: Triangles, sizes: blueprint.Proportions
) -> dict[str, int]:
    """The nearest vertex is moved onto each, so that left and right agree."""
    index, places = MeshIndex(vertices, triangles), {}
    for name, (knot, direction) in blueprint.LANDMARKS.items():
        places[name] = index.cast(sizes[knot][None, :3].numpy(), np.array([direction])).points[0]
    centre = sizes["parietal"][:3].numpy() * np.ones((3, 1))
    extremes = index.cast(centre, np.array([[0, 1, 0], [0, 0, -1], [1, 0, 0]])).points
    places |= dict(zip(("vertex", "opisthocranion", "euryon"), extremes, strict=True))
    found = {}
    for name, place in places.items():
        sides = {"": 1} if abs(place[0]) < 1 else {"_right": -1, "_left": 1}
        for side, sign in sides.items():
            nearest = int(np.linalg.norm(vertices - place * [sign, 1, 1], axis=1).argmin())
            vertices[nearest] = place * [sign, 1, 1]
            found[name + side] = nearest
    return found
