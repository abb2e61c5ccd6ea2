"""Embedded deformation of one bone onto a surface (Qiu et al. 2022, section 5.2).

A vertex moves by the RBF-weighted blend of its nearest nodes' rigid motions. Gauss-Newton steps
minimise chamfer + normal + landmark + as-rigid-as-possible, with new matches at each step.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from headsmith.geometry.clouds import cluster
from headsmith.geometry.triangles import Points, Triangles, dot
from headsmith.models.ct.target import Cloud
from headsmith.schemas.ct import SkullRegistrationSettings

_NODES_A_VERTEX, _LINKS_A_NODE = 4, 6
_ALONG = 0.02
"""The weight of a match's distance along the surface, beside that across it."""
_SOLVER_STEPS = 40
_LINK_MM2 = 2.0
"""The weight of a link between two nodes, in square millimetres of matched surface."""
_NODES_MM, _TOLERANCES_MM, _STEPS = (2, 6, 17, 50), (1.5, 3, 5, 8), (3, 6, 8, 8)
"""With nodes so far apart: the distance at which a match counts a quarter, and a round's steps."""


class Pins(NamedTuple):
    """Landmarks: vertices, where they belong, and how many mm² of matched surface each is worth."""

    vertices: Int[np.ndarray, " pin"]
    places: Points
    areas_mm2: Float[np.ndarray, " pin"]


class _Plan(NamedTuple):
    tolerance_mm: float
    steps: int
    normal_mm: float


@dataclass(frozen=True, eq=False)
class Graph:
    nodes: Points
    owners: Int[np.ndarray, "vertex k"]
    weights: Float[np.ndarray, "vertex k"]
    links: Int[np.ndarray, "link 2"]
    stiffness: Float[np.ndarray, " link"]

    @classmethod
    def on(cls, vertices: Points, stiffness: Float[np.ndarray, " vertex"], apart_mm: float) -> Self:
        nodes, groups = cluster(vertices, apart_mm)
        while len(nodes) <= _LINKS_A_NODE + 1:
            nodes, groups = cluster(vertices, apart_mm := apart_mm / 1.5)
        tree = KDTree(nodes)
        gaps, owners = tree.query(vertices, _NODES_A_VERTEX + 1)
        # Gaussians that end at the first node left out, so that the blend has no jumps.
        bells = np.exp(-2 * (gaps / gaps[:, -1:]) ** 2)
        weights = bells[:, :-1] - bells[:, -1:] + 1e-9
        others = tree.query(nodes, _LINKS_A_NODE + 1)[1][:, 1:]
        links = np.c_[np.arange(len(nodes)).repeat(_LINKS_A_NODE), others.ravel()]
        own = np.exp(np.bincount(groups, np.log(stiffness)) / np.bincount(groups))
        weights /= weights.sum(1, keepdims=True)
        return cls(nodes, owners[:, :-1], weights, links, own[links].min(1))


def deform(
    vertices: Points,
    triangles: Triangles,
    stiffness: Float[np.ndarray, " vertex"],
    target: Cloud,
    pins: Pins,
    settings: SkullRegistrationSettings,
) -> Points:
    """`stiffness` is a factor on each vertex's resistance to bending."""
    for apart_mm in settings.nodes_mm:
        graph = Graph.on(vertices, _LINK_MM2 * settings.stiffness * stiffness, apart_mm)
        tolerance_mm, steps = (np.interp(apart_mm, _NODES_MM, v) for v in (_TOLERANCES_MM, _STEPS))
        plan = _Plan(float(tolerance_mm), round(steps), settings.normal_mm)
        vertices = _round(graph, vertices, triangles, target, pins, plan)
    return vertices


def _round(
    graph: Graph,
    rest: Points,
    triangles: Triangles,
    target: Cloud,
    pins: Pins,
    plan: _Plan,
) -> Points:
    count, (own, other) = len(graph.nodes), graph.links.T
    turns, shifts = np.tile(np.eye(3), (count, 1, 1)), np.zeros((count, 3))
    offsets, spans = (
        rest[:, None] - graph.nodes[graph.owners],
        np.diff(graph.nodes[graph.links], 1, 1),
    )
    firmness = np.sqrt(graph.stiffness)[:, None]
    # Coarse nodes need few matches.
    every = max(1, len(rest) // (30 * count + 1500))
    used = np.union1d(np.arange(0, len(rest), every), pins.vertices)
    owners, weights = graph.owners[used], graph.weights[used]
    pins = pins._replace(vertices=np.searchsorted(used, pins.vertices))
    backwards = target.thinned(2 * len(used))

    def placed() -> tuple[Points, Float[np.ndarray, "vertex k 3"]]:
        arms = np.einsum("vkab,vkb->vka", turns[graph.owners], offsets)
        moves = arms - offsets + shifts[graph.owners]
        return rest + np.einsum("vk,vka->va", graph.weights, moves), arms

    for _ in range(plan.steps):
        vertices, arms = placed()
        whole = Cloud.of_vertices(vertices, triangles)
        source = Cloud(vertices[used], whole.normals[used], every * whole.areas_mm2[used])
        found, sure = target.nearest(source.points, source.normals, plan.tolerance_mm)
        roots, gaps = _distance_terms(source, target.only(found), sure, backwards, pins, plan)
        tilt = plan.normal_mm * np.sqrt(sure * source.areas_mm2)[:, None]
        normals = np.broadcast_to(source.normals[:, None], arms[used].shape)
        reach = np.einsum("lab,lkb->lka", turns[own], spans)
        bent = (reach - spans)[:, 0] + shifts[own] - shifts[other]
        ends = np.concatenate([reach, 0 * reach], 1)
        jacobian = sparse.vstack(
            [
                _rows(count, owners, roots[:, None] @ _motions(arms[used], weights, weights)),
                _rows(count, owners, _motions(normals, tilt * weights, 0 * weights)),
                _rows(count, graph.links, _motions(ends, firmness * [1, 0], firmness * [1, -1])),
            ],
            format="csr",
        )
        misses = [gaps, tilt * (target.normals[found] - source.normals), -firmness * bent]
        step = _least_squares(jacobian, np.concatenate(misses).ravel()).reshape(count, 6)
        turns, shifts = Rotation.from_rotvec(step[:, :3]).as_matrix() @ turns, shifts + step[:, 3:]
    return placed()[0]


def _distance_terms(
    source: Cloud,
    matches: Cloud,
    sure: Float[np.ndarray, " vertex"],
    backwards: Cloud,
    pins: Pins,
    plan: _Plan,
) -> tuple[Float[np.ndarray, "vertex 3 3"], Points]:
    """Both ways of the chamfer distance and the landmarks, as |root @ move - gap|² a vertex."""
    count = len(source.points)
    owners, known = source.nearest(backwards.points, backwards.normals, plan.tolerance_mm)
    at = np.r_[np.arange(count), owners]
    arms = np.r_[matches.points, backwards.points] - source.points[at]
    # Between the two normals, the distance across a curved surface has no bias.
    normals = (np.r_[matches.normals, backwards.normals] + source.normals[at]) / 2
    areas = np.r_[sure * source.areas_mm2, known * backwards.areas_mm2] / 2
    metrics = normals[:, :, None] * normals[:, None] + _ALONG * np.eye(3)
    gather = sparse.csr_array((areas, (at, np.arange(len(at)))), (count, len(at)))
    systems = (gather @ metrics.reshape(-1, 9)).reshape(-1, 3, 3) + 1e-6 * np.eye(3)
    pulls = gather @ (normals * dot(normals, arms)[:, None] + _ALONG * arms)
    np.add.at(systems, pins.vertices, pins.areas_mm2[:, None, None] * np.eye(3))
    pinned = pins.places - source.points[pins.vertices]
    np.add.at(pulls, pins.vertices, pins.areas_mm2[:, None] * pinned)
    lower = np.linalg.cholesky(systems)
    return lower.mT, np.linalg.solve(lower, pulls[..., None])[..., 0]


def _motions(
    arms: Float[np.ndarray, "n k 3"], turning: np.ndarray, shifting: np.ndarray
) -> Float[np.ndarray, "n k 3 6"]:
    """How each arm's end moves with its node's small rotation and shift, times these weights."""
    x, y, z = np.moveaxis(arms * turning[..., None], -1, 0)
    blocks = np.zeros((*arms.shape, 6))
    blocks[..., [0, 0, 1, 1, 2, 2], [1, 2, 0, 2, 0, 1]] = np.stack([z, -y, -z, x, y, -x], -1)
    blocks[..., [0, 1, 2], [3, 4, 5]] = shifting[..., None]
    return blocks


def _rows(
    count: int, nodes: Int[np.ndarray, "n k"], blocks: Float[np.ndarray, "n k 3 6"]
) -> sparse.csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1])
    parts = blocks.reshape(-1, 3, 6).astype(np.float32), nodes.ravel(), starts
    rows = sparse.bsr_array(parts, (3 * len(nodes), 6 * count)).tocsr()
    rows.eliminate_zeros()
    return rows


def _least_squares(rows: sparse.csr_array, goals: np.ndarray) -> Float[np.ndarray, " unknown"]:
    """A few conjugate-gradient steps: the matches change before an exact answer would matter."""
    size = (rows.shape[1],) * 2
    diagonal = (np.bincount(rows.indices, rows.data**2, size[0]) + 1e-6).astype(np.float32)
    system = LinearOperator(size, lambda x: rows.T @ (rows @ x) + 1e-4 * diagonal * x, dtype="f4")
    scaling = LinearOperator(size, lambda x: x / diagonal, dtype="f4")
    pull = rows.T @ goals.astype(np.float32)
    return cg(system, pull, rtol=1e-3, maxiter=_SOLVER_STEPS, M=scaling)[0].astype(float)
