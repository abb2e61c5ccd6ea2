"""torch-geometric's GAT convolution, with its softmax and its messages fused into one kernel.

`GATConv` makes several arrays with a row for each link, which is most of the cost of recovery on a
CPU, and needs a copy of the graph for each run. This has its weights and gives its results.
"""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="arg-type, attr-defined, call-overload, index, misc"

from typing import Any

import torch
import warp as wp
from jaxtyping import Float
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.nn import GATConv

from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})

HEAD_WIDTH = 4
GROUP = 4
"""Heads that one thread works on: their features are the rows of a 4 x 4 matrix."""
NEGATIVE_SLOPE = 0.2


@wp.kernel
def _attend(
    first_links: wp.array[int],
    sources: wp.array[int],
    features: wp.array3d[wp.mat44],
    scores: wp.array3d[wp.vec4],
    link_scores: wp.array2d[wp.vec4],
    weights: wp.array3d[wp.vec4],
    sums: wp.array3d[wp.mat44],
) -> None:
    """`scores` holds each group's as a source, and then each group's as a target."""
    run, node, group = wp.tid()
    first = first_links[node]
    last = first_links[node + 1]
    own = scores[run, node, features.shape[2] + group]
    peak = wp.vec4(-1e30)
    for link in range(first, last):
        logit = own + scores[run, sources[link], group] + link_scores[link, group]
        logit = wp.max(logit, NEGATIVE_SLOPE * logit)
        weights[run, link, group] = logit
        peak = wp.max(peak, logit)
    total = wp.vec4()
    for link in range(first, last):
        # Held above -40, so that no product of weights is a slow denormal number.
        x = wp.max(weights[run, link, group] - peak, wp.vec4(-40.0))
        weight = wp.vec4(wp.exp(x[0]), wp.exp(x[1]), wp.exp(x[2]), wp.exp(x[3]))
        weights[run, link, group] = weight
        total += weight
    inverse = 1.0 / total
    summed = wp.mat44()
    for link in range(first, last):
        weight = wp.cw_mul(weights[run, link, group], inverse)
        weights[run, link, group] = weight
        summed += _scaled_rows(features[run, sources[link], group], weight)
    sums[run, node, group] = summed


@wp.kernel
def _attend_backward(
    first_links: wp.array[int],
    sources: wp.array[int],
    features: wp.array3d[wp.mat44],
    scores: wp.array3d[wp.vec4],
    link_scores: wp.array2d[wp.vec4],
    weights: wp.array3d[wp.vec4],
    sums: wp.array3d[wp.mat44],
    by_sum: wp.array3d[wp.mat44],
    by_feature: wp.array3d[wp.mat44],
    by_score: wp.array3d[wp.vec4],
    by_link_score: wp.array2d[wp.vec4],
) -> None:
    run, node, group = wp.tid()
    own = scores[run, node, features.shape[2] + group]
    outer = by_sum[run, node, group]
    mean = _row_products(outer, sums[run, node, group])
    by_own = wp.vec4()
    for link in range(first_links[node], first_links[node + 1]):
        source = sources[link]
        weight = weights[run, link, group]
        wp.atomic_add(by_feature, run, source, group, _scaled_rows(outer, weight))
        by_logit = wp.cw_mul(weight, _row_products(outer, features[run, source, group]) - mean)
        logit = own + scores[run, source, group] + link_scores[link, group]
        slope = wp.min(wp.max(1e30 * logit, wp.vec4(NEGATIVE_SLOPE)), wp.vec4(1.0))
        by_logit = wp.cw_mul(by_logit, slope)
        wp.atomic_add(by_score, run, source, group, by_logit)
        wp.atomic_add(by_link_score, link, group, by_logit)
        by_own += by_logit
    by_score[run, node, features.shape[2] + group] = by_own


@wp.func
def _scaled_rows(rows: wp.mat44, by: wp.vec4) -> wp.mat44:
    return wp.matrix_from_rows(rows[0] * by[0], rows[1] * by[1], rows[2] * by[2], rows[3] * by[3])


@wp.func
def _row_products(a: wp.mat44, b: wp.mat44) -> wp.vec4:
    return wp.vec4(wp.dot(a[0], b[0]), wp.dot(a[1], b[1]), wp.dot(a[2], b[2]), wp.dot(a[3], b[3]))


class _Attend(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Tensor:
        _, sources, features, _, _ = inputs
        runs, _, groups = shape = tuple(features.shape[:3])
        weights = features.new_empty(runs, len(sources), groups, GROUP)
        sums = torch.empty_like(features)
        launch(_attend, shape, *inputs, weights, sums)
        context.save_for_backward(*inputs, weights, sums)
        return sums

    @staticmethod
    def backward(context: Any, by_sum: Tensor) -> tuple[Tensor | None, ...]:
        saved = context.saved_tensors
        gradients = [torch.zeros_like(value) for value in saved[2:5]]
        launch(_attend_backward, tuple(by_sum.shape[:3]), *saved, by_sum.contiguous(), *gradients)
        return None, None, *gradients


class SharedGraphGAT(GATConv):
    """For many runs on one graph, which has its own self-loops, and links sorted by target."""

    def __init__(self, width: int, edge_dim: int) -> None:
        super().__init__(
            width,
            HEAD_WIDTH,
            heads=width // HEAD_WIDTH,
            negative_slope=NEGATIVE_SLOPE,
            add_self_loops=False,
            edge_dim=edge_dim,
            residual=True,
        )

    def fused(
        self, nodes: Float[Tensor, "run node width"], graph: Data
    ) -> Float[Tensor, "run node width"]:
        """`forward` for each run. Node `n`'s links start at `graph.first_links[n]`."""

        def scorer(attention: Tensor, linear: Any) -> Tensor:
            return (attention[0, ..., None] * linear.weight.unflatten(0, (self.heads, -1))).sum(1)

        ends = torch.cat([scorer(self.att_src, self.lin), scorer(self.att_dst, self.lin)])
        link_scores = graph.edge_attr @ scorer(self.att_edge, self.lin_edge).T
        sums = _Attend.apply(
            graph.first_links,
            graph.edge_index[0].int(),
            self.lin(nodes).float().unflatten(-1, (-1, GROUP, HEAD_WIDTH)),
            (nodes @ ends.T).float().unflatten(-1, (-1, GROUP)),
            link_scores.float().unflatten(-1, (-1, GROUP)),
        )
        return sums.flatten(2) + torch.nn.functional.linear(nodes, self.res.weight, self.bias)

    def _set_jittable_templates(self, raise_on_error: bool = False) -> None:
        """torch-geometric's would leave generated modules in the temporary folder on every run."""
