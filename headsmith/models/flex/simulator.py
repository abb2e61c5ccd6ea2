"""How deep each wrinkle and pore becomes (Weiss et al. 2023; FLEX, section 3).

Parameters are tensors in their own units, in the order of `PARAMETER_NAMES`.
"""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="arg-type, attr-defined, call-overload, index, misc"

import math

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor

from headsmith.models.flex.graph import PoreGraph
from headsmith.render.kernels import launch
from headsmith.schemas.skin import PARAMETER_NAMES, PARAMETER_RANGES

wp.set_module_options({"enable_backward": False})

DISTANCE, BLEND, DIRECTION, UNIFORMITY, LENGTH, CONTINUITY, CROSSING, SIMILARITY, DEPOSIT = range(
    len(PARAMETER_NAMES)
)
"""Columns of a tensor of parameters."""

TIME_STEP = 0.03
"""Of FLEX's equation 2."""
DECAY = 0.5
"""An edge that is chosen as often as the average settles at deposit / (deposit + DECAY)."""
DRAWS_PER_EDGE = 200
"""Three time constants of the slowest change, which is the decay of an edge never chosen."""
DIRECTION_WIDTH_RAD = 0.3
"""The liking for the main direction falls to 1 / e at this angle from it."""


def from_scaled(scaled: Float[Tensor, "*batch 9"]) -> Float[Tensor, "*batch 9"]:
    """From 0 to 1 to each parameter's own range, with gradients and without clipping."""
    low, high = scaled.new_tensor(list(PARAMETER_RANGES.values())).T
    return low + scaled * (high - low)


def to_scaled(parameters: Float[Tensor, "*batch 9"]) -> Float[Tensor, "*batch 9"]:
    """The inverse of `from_scaled`."""
    low, high = parameters.new_tensor(list(PARAMETER_RANGES.values())).T
    return (parameters - low) / (high - low)


@wp.kernel
def _describe_spokes(
    first_spokes: wp.array[int],
    spoke_vectors: wp.array[wp.vec2],
    parameters: wp.array3d[float],
    spokes: wp.array2d[wp.vec4],
) -> None:
    """What never changes: a spoke's unit vector, its preference, and its weight for length."""
    run, pore = wp.tid()
    own = parameters[run, wp.min(pore, parameters.shape[1] - 1)]
    main = wp.vec2(wp.cos(wp.radians(own[DIRECTION])), wp.sin(wp.radians(own[DIRECTION])))
    for spoke in range(first_spokes[pore], first_spokes[pore + 1]):
        length = wp.max(wp.length(spoke_vectors[spoke]), 1e-3)
        unit = spoke_vectors[spoke] / length
        away = wp.acos(wp.abs(wp.dot(unit, main))) / DIRECTION_WIDTH_RAD
        # Its mean over all angles is 1, so uniformity is the share of the directed part.
        directed = wp.exp(-away * away) * wp.static(math.sqrt(math.pi) / DIRECTION_WIDTH_RAD)
        preferred = (1.0 - own[CONTINUITY]) * wp.lerp(1.0, directed, own[UNIFORMITY])
        spokes[run, spoke] = wp.vec4(unit[0], unit[1], preferred, wp.pow(length, -own[LENGTH]))


@wp.func
def _score_spokes(
    first: int,
    last: int,
    spoke_edges: wp.array[int],
    crossings: wp.array[wp.vec4i],
    spokes: wp.array[wp.vec4],
    own: wp.array[float],
    depths: wp.array[float],
    scores: wp.array[float],
) -> float:
    """Write how likely one pore is to choose each of its spokes, and return the sum."""
    total = float(0.0)  # noqa: UP018 (Warp needs the call to make a variable)
    for spoke in range(first, last):
        scores[spoke] = spokes[spoke][2]
    for spoke in range(first, last):
        this = spokes[spoke]
        depth = depths[spoke_edges[spoke]]
        score = scores[spoke]
        for other in range(spoke + 1, last):
            that = spokes[other]
            cosine = this[0] * that[0] + this[1] * that[1]
            # cos(angle / 2) ** 32 is a Gaussian 0.35 rad wide, here about 0 and about pi.
            bell = 0.5 + 0.5 * wp.abs(cosine)
            for _ in range(4):
                bell = bell * bell
            bell *= wp.where(cosine < 0.0, own[CONTINUITY], -own[SIMILARITY])
            score += bell * depths[spoke_edges[other]]
            scores[other] = scores[other] + bell * depth
        crossers = crossings[spoke_edges[spoke]]
        for slot in range(4):
            if crossers[slot] >= 0:
                score -= own[CROSSING] * depths[crossers[slot]]
        score = wp.max(score, 0.0) * this[3]
        scores[spoke] = score
        total += score
    return total


@wp.kernel
def _draw_and_decay(
    first_spokes: wp.array[int],
    spoke_edges: wp.array[int],
    crossings: wp.array[wp.vec4i],
    spokes: wp.array2d[wp.vec4],
    parameters: wp.array3d[float],
    rounds: int,
    seed: int,
    depths: wp.array2d[float],
    scores: wp.array2d[float],
) -> None:
    """One thread a run. A round is as many draws as there are edges, and then the decay."""
    run = wp.tid()
    state = wp.rand_init(seed, run)
    for _ in range(rounds):
        for _draw in range(depths.shape[1]):
            pore = wp.randi(state, 0, first_spokes.shape[0] - 1)
            own = parameters[run, wp.min(pore, parameters.shape[1] - 1)]
            first = first_spokes[pore]
            last = first_spokes[pore + 1]
            left = wp.randf(state) * _score_spokes(
                first, last, spoke_edges, crossings, spokes[run], own, depths[run], scores[run]
            )
            for spoke in range(first, last):
                left -= scores[run, spoke]
                if left < 0.0:
                    depth = depths[run, spoke_edges[spoke]]
                    depth += TIME_STEP * own[DEPOSIT] * (1.0 - depth)
                    depths[run, spoke_edges[spoke]] = depth
                    break
        for edge in range(depths.shape[1]):
            depths[run, edge] = depths[run, edge] * (1.0 - TIME_STEP * DECAY)


@wp.kernel
def _expect_deposits(
    first_spokes: wp.array[int],
    spoke_edges: wp.array[int],
    crossings: wp.array[wp.vec4i],
    spokes: wp.array2d[wp.vec4],
    parameters: wp.array3d[float],
    depths: wp.array2d[float],
    scores: wp.array2d[float],
    deposits: wp.array2d[float],
) -> None:
    """An edge gets two terms, one from each pore, so their order cannot change the sum."""
    run, pore = wp.tid()
    own = parameters[run, wp.min(pore, parameters.shape[1] - 1)]
    first = first_spokes[pore]
    last = first_spokes[pore + 1]
    total = _score_spokes(
        first, last, spoke_edges, crossings, spokes[run], own, depths[run], scores[run]
    )
    if total > 0.0:
        share = own[DEPOSIT] / total
        for spoke in range(first, last):
            wp.atomic_add(deposits, run, spoke_edges[spoke], share * scores[run, spoke])


def _start(graph: PoreGraph, parameters: Tensor) -> tuple[tuple[Tensor, ...], Tensor, Tensor]:
    """The kernels' constant arguments, depths of zero, and room for scores."""
    runs, pores = len(parameters), len(graph.pores)
    if parameters.shape[1:] not in ((9,), (pores, 9)):
        raise ValueError(f"parameters must be [run 9] or [run pore 9], not {[*parameters.shape]}")
    table = parameters.detach().float().reshape(runs, -1, 9).contiguous()
    spokes = table.new_empty(runs, len(graph.spoke_edges), 4)
    launch(_describe_spokes, (runs, pores), graph.first_spokes, graph.spoke_vectors, table, spokes)
    constants = (graph.first_spokes, graph.spoke_edges, graph.crossings, spokes, table)
    return constants, table.new_zeros(runs, len(graph.edges)), table.new_empty(spokes.shape[:2])


def simulate(
    graph: PoreGraph,
    parameters: Float[Tensor, "run *pore 9"],
    seed: int,
    draws_per_edge: int = DRAWS_PER_EDGE,
) -> Float[Tensor, "run edge"]:
    """The reference: wrinkle depths from 0 to 1, by random draws. It has no gradient."""
    constants, depths, scores = _start(graph, parameters)
    launch(_draw_and_decay, (len(depths),), *constants, draws_per_edge, seed, depths, scores)
    return depths


def settle(
    graph: PoreGraph, parameters: Float[Tensor, "run *pore 9"], steps: int = 16
) -> Float[Tensor, "run edge"]:
    """The fast form: `simulate` with each draw replaced by its expectation. It has no gradient.

    While the chances stay as they are, a depth nears its fixed point exponentially. Each step
    follows that curve exactly, and then works the chances out again.
    """
    constants, depths, scores = _start(graph, parameters)
    draws_per_pore = len(graph.edges) / max(len(graph.pores), 1)
    for step in range(steps):
        # Early steps are short, as it is then that rivals part.
        duration = TIME_STEP * DRAWS_PER_EDGE * (2 * step + 1) / steps**2
        deposits = torch.zeros_like(depths)
        shape = (len(depths), len(graph.pores))
        launch(_expect_deposits, shape, *constants, depths, scores, deposits)
        rates = deposits.mul_(draws_per_pore) + DECAY
        depths = deposits.div_(rates).lerp_(depths, rates.mul_(-duration).exp_())
    return depths


def pore_depths(
    graph: PoreGraph, depths: Float[Tensor, "run edge"], blend: Float[Tensor, "run #pore"]
) -> Float[Tensor, "run pore"]:
    """FLEX's equation 3, with gradients."""
    summed = deepest = depths.new_zeros(len(depths), len(graph.pores))
    for ends in graph.edges.T:
        summed = summed.index_add(1, ends, depths)
        deepest = deepest.scatter_reduce(1, ends.expand_as(depths), depths, "amax")
    return deepest + (blend * (summed - deepest)).clamp(min=0)
