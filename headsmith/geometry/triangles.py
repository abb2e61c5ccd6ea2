"""Areas, normals and random points of a triangle mesh, in NumPy."""

import numpy as np
from jaxtyping import Float, Int

Points = Float[np.ndarray, "point 3"]
Triangles = Int[np.ndarray, "triangle 3"]


def unit(vectors: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
    """Vectors of length 1; those of no length stay so."""
    return vectors / np.sqrt(dot(vectors, vectors)).clip(1e-30)[..., None]


def dot(first: Float[np.ndarray, "*n 3"], second: Float[np.ndarray, "*n 3"]) -> np.ndarray:
    return np.einsum("...k,...k->...", first, second)


def area_vectors(vertices: Points, triangles: Triangles) -> Points:
    """Each triangle's normal, as long as its area."""
    a, b, c = (vertices.take(corner, axis=0) for corner in triangles.T)
    return np.cross(b - a, c - a) / 2


def vertex_area_vectors(vertices: Points, triangles: Triangles) -> Points:
    """Each vertex's normal, about as long as its share of the surface."""
    thirds = area_vectors(vertices, triangles).repeat(3, axis=0) / 3
    return np.stack([np.bincount(triangles.ravel(), axis, len(vertices)) for axis in thirds.T], 1)


def triangle_areas(vertices: Points, triangles: Triangles) -> Float[np.ndarray, " triangle"]:
    return np.linalg.norm(area_vectors(vertices, triangles), axis=1)


def vertex_areas(vertices: Points, triangles: Triangles) -> Float[np.ndarray, " vertex"]:
    """About each vertex's share of the surface: less where it is creased."""
    return np.linalg.norm(vertex_area_vectors(vertices, triangles), axis=1)


def faces_outwards(vertices: Points, triangles: Triangles) -> bool:
    """Whether a closed or nearly closed mesh is anticlockwise, seen from outside."""
    arms = vertices[triangles[:, 0]] - vertices[triangles[:, 0]].mean(0)
    return bool(dot(area_vectors(vertices, triangles), arms).sum() >= 0)


def wound_outwards(vertices: Points, triangles: Triangles) -> Triangles:
    """As they are, or all turned over."""
    return triangles if faces_outwards(vertices, triangles) else triangles[:, ::-1]


def blend(
    values: Float[np.ndarray, "vertex k"],
    corners: Int[np.ndarray, "point 3"],
    weights: Float[np.ndarray, "point 3"],
) -> Float[np.ndarray, "point k"]:
    return np.einsum("pc,pck->pk", weights, values.take(corners, axis=0))


def scatter(
    shares: Float[np.ndarray, " triangle"], count: int, random: np.random.Generator
) -> tuple[Int[np.ndarray, " point"], Float[np.ndarray, "point 3"]]:
    """Triangles and barycentric weights of random points, each triangle getting its share."""
    ends = np.cumsum(shares, dtype=float)
    chosen = np.searchsorted(ends, (np.arange(count) + random.random(count)) / count * ends[-1])
    return chosen.clip(max=len(shares) - 1), random.dirichlet(np.ones(3), count)
