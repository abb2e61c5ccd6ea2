"""The graph of pores, whose edges are the wrinkles that might form."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="attr-defined, index"

import dataclasses
from dataclasses import dataclass
from typing import Self

import torch
import warp as wp
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.models.flex.pores import patch_pores
from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})

NEIGHBOURS = 6
MAX_CROSSINGS = 4
"""Kept for an edge. Away from a patch's border, hardly any edge has more."""
PATCH_MARGIN = 1.5
"""Pore distances by which a patch's graph overhangs it, as pores on a border join oddly."""


@dataclass(frozen=True, eq=False)
class PoreGraph:
    """Pores, each joined to its six nearest. A spoke is an edge as one of its pores sees it."""

    pores: Float[Tensor, "pore axis"]
    """On a patch: x right and y up from its centre, in pore distances of the coarse layer."""
    edges: Int[Tensor, "edge 2"]
    """Each pair once, the lower index first."""
    first_spokes: Int[Tensor, " pore_and_one"]
    """Pore `p` has the spokes from `first_spokes[p]` up to `first_spokes[p + 1]`."""
    spoke_edges: Int[Tensor, " spoke"]
    spoke_vectors: Float[Tensor, "spoke 2"]
    """From the pore to its neighbour, in the pore's tangent plane."""
    crossings: Int[Tensor, "edge 4"]
    """The edges that cross each one, then -1."""
    layer: int = 0
    """0 is the coarse layer, and each further one has half the pore distance."""

    @property
    def edge_vectors(self) -> Float[Tensor, "edge axis"]:
        return self.pores[self.edges[:, 1]] - self.pores[self.edges[:, 0]]

    @property
    def spoke_pores(self) -> Int[Tensor, " spoke"]:
        return torch.repeat_interleave(self.first_spokes.diff())

    def to(self, device: torch.device | str) -> Self:
        moved = {k: v.to(device) for k, v in vars(self).items() if isinstance(v, Tensor)}
        return dataclasses.replace(self, **moved)  # type: ignore[arg-type]


@wp.kernel
def _list_edges(nearest: wp.array2d[int], edges: wp.array[wp.vec2i], count: wp.array[int]) -> None:
    """One thread. Where two pores name each other, the first to do so makes the edge."""
    for pore in range(nearest.shape[0]):
        for rank in range(nearest.shape[1]):
            other = nearest[pore, rank]
            fresh = other < nearest.shape[0]
            if other < pore:
                for back in range(nearest.shape[1]):
                    if nearest[other, back] == pore:
                        fresh = False
            if fresh:
                edges[count[0]] = wp.vec2i(wp.min(pore, other), wp.max(pore, other))
                count[0] = count[0] + 1


@wp.kernel
def _list_spokes(
    pores: wp.array[wp.vec3],
    frames: wp.array2d[wp.vec3],
    edges: wp.array[wp.vec2i],
    free: wp.array[int],
    spoke_edges: wp.array[int],
    spoke_ends: wp.array[int],
    spoke_vectors: wp.array[wp.vec2],
) -> None:
    """One thread: a counting sort of the edges' ends by pore."""
    for edge in range(edges.shape[0]):
        ends = edges[edge]
        for end in range(2):
            pore = ends[end]
            other = ends[1 - end]
            spoke = free[pore]
            free[pore] = spoke + 1
            step = pores[other] - pores[pore]
            spoke_edges[spoke] = edge
            spoke_ends[spoke] = other
            spoke_vectors[spoke] = wp.vec2(
                wp.dot(step, frames[pore, 0]), wp.dot(step, frames[pore, 1])
            )


@wp.func
def _turn(a: wp.vec2, b: wp.vec2) -> float:
    return a[0] * b[1] - a[1] * b[0]


@wp.func
def _note(crossings: wp.array2d[int], edge: int, other: int) -> None:
    for slot in range(crossings.shape[1]):
        if crossings[edge, slot] < 0 or crossings[edge, slot] == other:
            crossings[edge, slot] = other
            return


@wp.kernel
def _find_crossings(
    pores: wp.array[wp.vec3],
    frames: wp.array2d[wp.vec3],
    first_spokes: wp.array[int],
    spoke_edges: wp.array[int],
    spoke_ends: wp.array[int],
    spoke_vectors: wp.array[wp.vec2],
    crossings: wp.array2d[int],
) -> None:
    """One thread. Two crossing edges of a nearest-neighbour graph have ends that a third joins."""
    for pore in range(pores.shape[0]):
        first = first_spokes[pore]
        last = first_spokes[pore + 1]
        x_axis = frames[pore, 0]
        y_axis = frames[pore, 1]
        for bridge in range(first, last):
            neighbour = spoke_ends[bridge]
            if neighbour < pore:
                continue
            near = spoke_vectors[bridge]
            for theirs in range(first_spokes[neighbour], first_spokes[neighbour + 1]):
                end = spoke_ends[theirs]
                step = pores[end] - pores[pore]
                far = wp.vec2(wp.dot(step, x_axis), wp.dot(step, y_axis))
                span = _turn(near, far)
                for ours in range(first, last):
                    # Our spoke crosses theirs if it is u * near + v * far, u, v > 0, u + v > 1.
                    u = _turn(spoke_vectors[ours], far) * span
                    v = _turn(near, spoke_vectors[ours]) * span
                    inside = wp.min(wp.min(u, v), u + v - span * span) > 0.0
                    if inside and ours != bridge and spoke_ends[ours] != end:
                        _note(crossings, spoke_edges[ours], spoke_edges[theirs])
                        _note(crossings, spoke_edges[theirs], spoke_edges[ours])


def connect(
    pores: Float[Tensor, "pore axis"],
    frames: Float[Tensor, "pore 2 3"] | None = None,
    layer: int = 0,
    longest: float = torch.inf,
) -> PoreGraph:
    """Join pores in the plane, or on a surface whose x and y axes at each are `frames`.

    It works on the CPU. No edge is longer than `longest`.
    """
    count = len(pores)
    points = torch.nn.functional.pad(pores, (0, 3 - pores.shape[1])).contiguous()
    frames = (torch.eye(3)[:2].expand(count, 2, 3) if frames is None else frames).contiguous()
    tree = KDTree(pores.numpy(), leafsize=24, balanced_tree=False, compact_nodes=False)
    ranks = range(2, NEIGHBOURS + 2)
    nearest = torch.from_numpy(tree.query(tree.data, ranks, distance_upper_bound=longest)[1]).int()

    edges, found = nearest.new_empty(NEIGHBOURS * count, 2), nearest.new_zeros(1)
    launch(_list_edges, (1,), nearest, edges, found)
    edges = edges[: int(found)].long()
    degrees = torch.bincount(edges.flatten(), minlength=count)
    first_spokes = torch.nn.functional.pad(degrees.cumsum(0), (1, 0)).int()
    spoke_edges, spoke_ends = nearest.new_empty(2, edges.numel())
    spoke_vectors = points.new_empty(edges.numel(), 2)
    spokes = (spoke_edges, spoke_ends, spoke_vectors)
    launch(_list_spokes, (1,), points, frames, edges.int(), first_spokes.clone(), *spokes)
    crossings = nearest.new_full((len(edges), MAX_CROSSINGS), -1)
    launch(_find_crossings, (1,), points, frames, first_spokes, *spokes, crossings)
    return PoreGraph(pores, edges, first_spokes, spoke_edges, spoke_vectors, crossings, layer)


def patch_graphs(side: float, seed: int, layers: int = 2) -> list[PoreGraph]:
    """The layers of a square patch that is `side` pore distances wide, coarse first."""
    if not side > 0:
        raise ValueError(f"a patch must be wider than 0 pore distances, not {side}")
    layered = patch_pores(side + 2 * PATCH_MARGIN, seed, layers)
    return [connect(pores, layer=layer) for layer, pores in enumerate(layered)]


def patch_graph(side: float, seed: int) -> PoreGraph:
    """The coarse layer alone."""
    return patch_graphs(side, seed, layers=1)[0]
