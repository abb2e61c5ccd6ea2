"""Parting two bones that touch, where the least and the faintest bone joins them."""

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from headsmith.models.ct.masks import Mask, box_around

STRONGEST = 1000
"""The capacity between two voxels of cortical bone."""
_FAINT_HU, _CORTEX_HU = 100, 1100
_JOINT_MM = 5


def strength(values: Int[np.ndarray, "i j k"]) -> Float[np.ndarray, "i j k"]:
    """From 0 to 1. A joint is faint, and above all fainter than the bone on both sides of it."""
    filled = ndimage.grey_closing(values, _JOINT_MM).clip(1)
    density = ((values - _FAINT_HU) / np.float32(_CORTEX_HU - _FAINT_HU)).clip(0, 1)
    return density**2 * (values.clip(0) / filled.astype(np.float32)) ** 3


def minimum_cut(
    values: Int[np.ndarray, "i j k"],
    bone: Mask,
    inside: Mask,
    outside: Mask,
    pull: Float[np.ndarray, "i j k"] | None = None,
    cost: Float[np.ndarray, "i j k"] | None = None,
) -> Mask:
    """The bone that goes with `inside`.

    `pull` draws each voxel inside, or outside if negative, in units of the strongest link.
    `cost` is a factor on cutting at each voxel.
    """
    inside, outside = inside & bone, outside & bone & ~inside
    undecided = bone & ~inside & ~outside
    if not undecided.any():
        return inside
    box = box_around(undecided, _JOINT_MM)
    free = undecided[box]
    count = int(free.sum())
    source, sink = count, count + 1
    nodes = np.full(free.shape, -1, np.int32)
    nodes[free], nodes[inside[box]], nodes[outside[box]] = np.arange(count), source, sink
    firmness = strength(values[box]) * (1 if cost is None else cost[box])

    starts, ends, capacities = [], [], []
    for axis in range(3):
        here, firm = np.moveaxis(nodes, axis, 0), np.moveaxis(firmness, axis, 0)
        low = np.minimum(here[1:], here[:-1])
        linked = (low >= 0) & (low < count)
        first, second = here[1:][linked], here[:-1][linked]
        starts += [first, second]
        ends += [second, first]
        capacities += 2 * [1 + STRONGEST * np.minimum(firm[1:][linked], firm[:-1][linked])]
    if pull is not None:
        drawn, own = STRONGEST * pull[box][free], np.arange(count)
        starts.append(np.where(drawn > 0, source, own))
        ends.append(np.where(drawn > 0, own, sink))
        capacities.append(np.abs(drawn))
    links = (np.concatenate(starts).astype(np.int32), np.concatenate(ends).astype(np.int32))
    graph = sparse.csr_array((np.concatenate(capacities).astype(np.int32), links), (count + 2,) * 2)

    spare = (graph - csgraph.maximum_flow(graph, source, sink).flow) > 0
    reached = np.zeros(count + 2, bool)
    reached[csgraph.breadth_first_order(spare, source, return_predecessors=False)] = True
    inside[box][free] = reached[:count]
    return inside
