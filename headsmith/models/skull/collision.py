"""Which side of the skin a point is on, and keeping the bones inside it."""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from headsmith.geometry.proximity import Hits, MeshIndex
from headsmith.geometry.topology import fans, holes
from headsmith.geometry.triangles import Points, Triangles, area_vectors, dot, unit
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.fields import local_means

THINNEST_MM = 1.0
"""The least tissue over any bone."""
PUSH_REACH_MM = 7.0
"""A correction fades out over this, and leaves no crease."""
MAX_ROUNDS, MOST_DOUBTS = 20, 200
PROBES = np.array([[0.9, 0.31, -0.3], [-0.9, 0.36, -0.25], [0.05, 0.83, -0.55]])
"""Rays from inside a head in these directions miss the lips and lids, which may overlap."""


class Solid:
    """A closed mesh."""

    def __init__(self, vertices: Points, triangles: Triangles) -> None:
        self.vertices, self.triangles = vertices, triangles
        self.index = MeshIndex(vertices, triangles)
        self.normals = unit(area_vectors(vertices, triangles))

    def contains(self, points: Points) -> Bool[np.ndarray, " point"]:
        """Whether most rays from the point first meet the surface from behind."""
        votes = np.zeros(len(points), int)
        for direction in PROBES if len(points) else ():
            hit = self.index.cast(points, direction[None]).triangle
            votes += (hit >= 0) & (self.normals[hit] @ direction > 0)
        return votes > len(PROBES) / 2

    def outside(self, points: Points) -> tuple[Float[np.ndarray, " point"], Hits]:
        """Distances that are negative inside, and the nearest places."""
        hits = self.index.closest(points)
        is_inside = self.contains(points)
        # Where the mesh cuts through itself, rays can be fooled. The winding number cannot.
        is_behind = dot(points - hits.points, self.normals[hits.triangle]) < 0
        for index in np.flatnonzero(is_behind & ~is_inside)[:MOST_DOUBTS]:
            is_inside[index] = self._winding(points[index]) > 0.5
        return np.where(is_inside, -hits.distances, hits.distances), hits

    def _winding(self, point: Float[np.ndarray, " 3"]) -> float:
        """The triangles' solid angles, by Van Oosterom and Strackee (1983), in whole spheres."""
        a, b, c = unit(self.vertices - point)[self.triangles.T]
        angles = np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
        return float(angles.sum() / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class Envelope:
    """A model's outer skin, with a lid on the mouth, the eyes and the neck."""

    outer: Int[np.ndarray, " outer"]
    """The model's vertices that are part of it."""
    triangles: Triangles
    binding: sparse.csr_array
    """From the model's vertices to those and the lids' middles."""
    is_end: Bool[np.ndarray, " triangle"]
    """At the largest opening, where the model stops and the body would go on."""

    def around(self, skin: Points) -> Solid:
        return Solid(self.binding @ skin, self.triangles)


@functools.lru_cache(8)
def envelope_of(model: HeadModel) -> Envelope:
    vertices, count = model.template.cpu().double().numpy(), len(model.template)
    triangles = model.triangles[model.material_mask("skin")].cpu().numpy()
    is_inner = region(model, "mouth_interior", "eye_sockets") > 0.5
    triangles = triangles[~is_inner[triangles].any(1)]
    loops = sorted(holes(triangles), key=lambda loop: -np.ptp(vertices[loop], axis=0).sum())
    middles = [np.bincount(loop, minlength=count)[None] / len(loop) for loop in loops]
    binding = sparse.vstack([sparse.eye_array(count), *map(sparse.csr_array, middles)], "csr")
    closed = np.concatenate([triangles, *fans(loops, count)])
    is_end = np.asarray(np.isin(closed, loops[:1]).any(1))
    return Envelope(np.unique(triangles), closed, binding, is_end)


def region(model: HeadModel, *names: str) -> Float[np.ndarray, " vertex"]:
    """The union of those of these regions that the model has."""
    own = [model.regions[name].cpu().double().numpy() for name in names if name in model.regions]
    return np.max([np.zeros(len(model.template)), *own], axis=0)


def outside_mm(model: HeadModel, anatomy: Anatomy) -> Float[np.ndarray, " bone"]:
    """Each bone vertex's distance from the outer skin: negative inside it."""
    return _depths(model, *as_arrays(anatomy))[0]


def bones_inside(model: HeadModel, head: Anatomy, thinnest_mm: float = THINNEST_MM) -> Anatomy:
    """For a face that is known: the bones give way, where they come too near it."""
    skin, bones = as_arrays(head)
    for _ in range(MAX_ROUNDS):
        sites, pushes, _ = _overlaps(model, skin, bones, thinnest_mm)
        if not len(sites):
            break
        bones = bones - _spread(bones, sites, pushes)
    return Anatomy(head.skin, torch.from_numpy(bones).to(head.bones))


def skin_outside(model: HeadModel, head: Anatomy, thinnest_mm: float = THINNEST_MM) -> Anatomy:
    """For bones that are known: the skin gives way. Eyes and teeth stay."""
    skin, bones = as_arrays(head)
    soft = model.triangles[model.material_mask("skin")].unique().numpy()
    for _ in range(MAX_ROUNDS):
        _, pushes, sites = _overlaps(model, skin, bones, thinnest_mm)
        if not len(sites):
            break
        skin[soft] += _spread(skin[soft], sites, pushes)
    return Anatomy(torch.from_numpy(skin).to(head.skin), head.bones)


def as_arrays(head: Anatomy) -> tuple[Points, Points]:
    """Copies of the skin and the bones."""
    skin, bones = (np.array(part.detach().cpu().numpy(), float) for part in head)
    return skin, bones


def _depths(model: HeadModel, skin: Points, bones: Points) -> tuple[np.ndarray, Hits]:
    envelope = envelope_of(model)
    solid = envelope.around(skin)
    distances, hits = solid.outside(bones)
    # A model of the face alone has the vault behind its end, and that is not outside it.
    is_behind = dot(bones - hits.points, solid.normals[hits.triangle]) < -0.9 * hits.distances
    distances = np.where(is_behind, -hits.distances, distances)
    return np.where(envelope.is_end[hits.triangle], -np.inf, distances), hits


def _overlaps(
    model: HeadModel, skin: Points, bones: Points, thinnest_mm: float
) -> tuple[Points, Points, Points]:
    """The bone vertices that are too far out, the skin's way to clear them, and where it is."""
    distances, hits = _depths(model, skin, bones)
    bad = distances > -thinnest_mm
    outwards = unit(bones - hits.points)[bad] * np.sign(distances[bad, None])
    return bones[bad], outwards * (distances[bad, None] + 1.2 * thinnest_mm), hits.points[bad]


def _spread(points: Points, sites: Points, pushes: Points) -> Points:
    fade = np.exp(-0.5 * (KDTree(sites).query(points)[0] / PUSH_REACH_MM) ** 2)
    return fade[:, None] * (local_means(points, sites, PUSH_REACH_MM / 2) @ pushes)
