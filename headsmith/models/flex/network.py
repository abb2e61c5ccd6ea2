"""The neural wrinkle simulation: wrinkle depths that are differentiable in the parameters.

FLEX, section 4.3. It imitates `simulator.simulate`.
"""

import itertools
import weakref

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch_geometric.data import Data

from headsmith.models.flex import simulator
from headsmith.models.flex.attention import SharedGraphGAT
from headsmith.models.flex.graph import PoreGraph
from headsmith.schemas.training import WrinkleShape

RELATIONS = 6
"""Numbers that say how two wrinkles lie: see `dual_graph`."""
RELATION_GAIN = 6.0
"""Attention must single out one neighbour in a dozen, which takes logits of this size."""
DIRECTION_SHARPNESS = (1.0, 5.5)
"""Of the bumps that tell a wrinkle how near it runs to the main direction."""

_duals: weakref.WeakKeyDictionary[PoreGraph, Data] = weakref.WeakKeyDictionary()


def dual_graph(graph: PoreGraph) -> Data:
    """A node for each wrinkle, linked to those that share a pore with it, and to those it crosses.

    `x` is the cosine and sine of twice a wrinkle's angle, and the logarithm of its length.
    `edge_attr` says how far the source continues the target and how far it runs beside it, whether
    they cross, whether they meet at the target's first pore or its second, and whether they are
    one wrinkle. Links are sorted by target.
    """
    pores, wrinkles = graph.spoke_pores.long(), graph.spoke_edges.long()
    first, degrees = graph.first_spokes.long()[pores], graph.first_spokes.diff().long()[pores]
    ours = torch.repeat_interleave(degrees)
    theirs = (
        torch.arange(len(ours), device=ours.device) + (first - degrees.cumsum(0) + degrees)[ours]
    )
    ours, theirs = ours[ours != theirs], theirs[ours != theirs]
    units = nn.functional.normalize(graph.spoke_vectors, dim=1)
    cosines = (units[ours] * units[theirs]).sum(1)
    at_first = (graph.edges[wrinkles, 0] == pores)[ours]
    crossed, slots = (graph.crossings >= 0).nonzero().T
    selves = torch.arange(len(graph.edges), device=ours.device)

    sources = torch.cat([wrinkles[theirs], graph.crossings[crossed, slots].long(), selves])
    targets = torch.cat([wrinkles[ours], crossed, selves])
    relations = units.new_zeros(len(targets), RELATIONS)
    bells = ((1 + torch.stack([-cosines, cosines], dim=1)) / 2) ** 8
    relations[: len(ours), :2] = bells
    relations[len(ours) : -len(selves), 2] = 1
    relations[: len(ours), 3], relations[: len(ours), 4] = at_first, ~at_first
    relations[-len(selves) :, 5] = 1
    order = targets.argsort(stable=True)

    x, y = (graph.edge_vectors * 2**graph.layer).T
    squares = (x * x + y * y).clamp(min=1e-6)
    return Data(
        x=torch.stack([(x * x - y * y) / squares, 2 * x * y / squares, squares.log() / 2], dim=1),
        edge_index=torch.stack([sources, targets])[:, order],
        edge_attr=RELATION_GAIN * relations[order],
        first_links=nn.functional.pad(targets.bincount().cumsum(0), (1, 0)).int(),
    )


def _perceptron(*sizes: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in itertools.pairwise(sizes):
        layers += [nn.Linear(inputs, outputs), nn.SiLU()]
    return nn.Sequential(*layers[:-1])


class WrinkleNetwork(nn.Module):
    """Four latents of the parameters steer GAT iterations on the dual graph (equations 7 to 9)."""

    def __init__(self, shape: WrinkleShape) -> None:
        super().__init__()
        width = shape.width
        self.template = nn.Parameter(torch.ones(width))
        self.encoders = nn.ModuleDict(
            {
                name: _perceptron(inputs, 2 * width, width)
                for name, inputs in (
                    ("global", 6),
                    ("interaction", 3),
                    ("distance", 3),
                    ("strength", 2),
                )
            }
        )
        # One matrix holds the four of equation 8 side by side.
        self.mixers = nn.ModuleList(nn.Linear(4 * width, width) for _ in range(shape.iterations))
        self.attentions = nn.ModuleList(
            SharedGraphGAT(width, RELATIONS) for _ in range(shape.iterations)
        )
        self.decoder = _perceptron(width, 2 * width, 2 * width, width, 1)

    def forward(
        self, graph: PoreGraph, parameters: Float[Tensor, "run 9"]
    ) -> Float[Tensor, "run edge"]:
        """Depths from 0 to 1, for a flat graph of any layer. Parameters are in their own units."""
        if graph not in _duals:
            _duals[graph] = dual_graph(graph)
        dual = _duals[graph]
        latents = self._latents(dual.x, parameters.float())
        state = self.template.expand(len(parameters), len(graph.edges), -1)
        for mixer, attention in zip(self.mixers, self.attentions, strict=True):
            mixed = nn.functional.silu(mixer((latents * state[:, :, None]).flatten(2)))
            state = state + attention.fused(mixed, dual)  # type: ignore[operator]
        return self.decoder(state)[..., 0].float().sigmoid()

    def _latents(
        self, wrinkles: Float[Tensor, "edge 3"], parameters: Float[Tensor, "run 9"]
    ) -> Float[Tensor, "run edge 4 width"]:
        """Angles enter only as differences, so the graph may lie any way round."""
        scaled = simulator.to_scaled(parameters).T[..., None]
        own = 3.5 * (scaled - 0.5)  # a variance of 1 over each range
        doubled = 2 * parameters[:, simulator.DIRECTION, None].deg2rad()
        along = wrinkles[:, 0] * doubled.cos() + wrinkles[:, 1] * doubled.sin()
        wide, narrow = (3 * (sharp * (along - 1)).exp() for sharp in DIRECTION_SHARPNESS)
        uniformity, log_length = scaled[simulator.UNIFORMITY], 4 * wrinkles[:, 2]
        liking = (1.03 + uniformity * (2 * narrow - 1)).clamp(min=0.01).log()
        inputs = {
            "global": [
                own[simulator.UNIFORMITY],
                own[simulator.CONTINUITY],
                along,
                wide,
                narrow,
                liking,
            ],
            "interaction": [
                own[simulator.CONTINUITY],
                own[simulator.CROSSING],
                own[simulator.SIMILARITY],
            ],
            "distance": [
                own[simulator.LENGTH],
                log_length,
                2 * scaled[simulator.LENGTH] * log_length,
            ],
            "strength": [
                own[simulator.DEPOSIT],
                (scaled[simulator.DEPOSIT] + 0.1).clamp(min=0.01).log(),
            ],
        }
        latents = [
            encoder(torch.stack(torch.broadcast_tensors(*inputs[name]), dim=-1))
            for name, encoder in self.encoders.items()
        ]
        return torch.stack(torch.broadcast_tensors(*latents), dim=2)
