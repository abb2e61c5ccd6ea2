"""Pores and micro-wrinkles of a whole head, simulated on its surface and drawn into its map."""

from collections.abc import Iterator

import torch
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.models.flex.chart import Chart, Seams
from headsmith.models.flex.drawing import bend_noise, pore_strokes, wrinkle_strokes
from headsmith.models.flex.graph import connect
from headsmith.models.flex.regions import level_frames, to_parameters
from headsmith.models.flex.simulator import BLEND, DISTANCE, pore_depths, settle
from headsmith.models.flex.strokes import DEPTH_COLUMN, add_strokes, blank_powers, untiled
from headsmith.models.flex.surface_pores import SurfacePores, scatter_pores

FADES_TEXELS = ((1.0, 4.0), (3.0, 4.0))
"""Each layer fades in while its pore distance grows from one to the other, in texels' lengths.
Detail that the map cannot hold would alias."""
STEPS = 4
"""Of the fast form. With more, the drawn skin hardly changes."""
FAINTEST = 0.08
"""Wrinkles under this depth are hidden by their neighbours, and are not drawn."""
LONGEST_EDGE = 2.0
"""In the largest pore distance. It keeps the pores on an open border from joining far ones."""
SEAM_REACH_MM = 3.0
"""Strokes whose pore is this near to a seam are drawn on both of its sides."""
PORE_SPREAD = 0.25
"""The standard deviation of the logarithm of a pore's own factor on its depth, and so its size.
Real pores differ more than their wrinkles explain, and even ones look like leather."""
CHUNK = 1 << 15
"""Strokes worked out together: few enough to stay in the CPU's cache."""


def microrelief_mm(
    chart: Chart,
    traits: Float[Tensor, "vertex 9"],
    relief: Float[Tensor, " vertex"],
    seed: int,
    device: torch.device | str,
) -> Float[Tensor, "size size"]:
    """Displacement, at most 0. Pores are placed and joined on the CPU; the rest is on `device`."""
    texels = traits[:, DISTANCE] / chart.texel_mm.clamp(min=1e-6)
    reliefs = relief * torch.stack(
        [
            ((0.5**layer * texels - low) / (high - low)).clamp(0, 1)
            for layer, (low, high) in enumerate(FADES_TEXELS)
        ]
    )
    size = (chart.size, chart.size)
    powers = blank_powers(1, size, device)
    seams = Seams.of(chart)
    for layer, pores in enumerate(scatter_pores(chart, traits[:, DISTANCE], reliefs, seed)):
        if len(pores.triangles):
            for strokes in _strokes(chart, seams, pores, traits, reliefs[layer], layer, device):
                add_strokes(strokes[None], powers)
    return untiled(powers, size)[0].sqrt_().sqrt_().neg_()


def _strokes(
    chart: Chart,
    seams: Seams,
    pores: SurfacePores,
    traits: Float[Tensor, "vertex 9"],
    relief: Float[Tensor, " vertex"],
    layer: int,
    device: torch.device | str,
) -> Iterator[Float[Tensor, "stroke 10"]]:
    """One layer's pits and wrinkles, a chunk at a time."""
    points = pores.blend(chart.vertices[chart.triangles])
    frames = level_frames(pores.blend(chart.normals[chart.triangles]))
    parameters = to_parameters(pores.blend(traits[chart.triangles])).to(device)
    reliefs = pores.blend(relief[chart.triangles, None])[:, 0].to(device)
    # Blurred alike in all directions, or long texels would show as streaks, which meet at seams.
    blurs = pores.blend(chart.texel_mm[chart.triangles, None])[:, 0].to(device)
    distances = 0.5**layer * parameters[:, DISTANCE]
    graph = connect(points, frames, layer, LONGEST_EDGE * float(distances.max())).to(device)
    depths = settle(graph, parameters[None], STEPS)
    pits = pore_depths(graph, depths, parameters[None, :, BLEND])[0]
    spread = torch.randn(len(pits), generator=torch.Generator().manual_seed(len(pits)))
    pits *= (PORE_SPREAD * spread.clamp(-2.5, 2.5) - PORE_SPREAD**2 / 2).exp().to(device)

    own, places, to_mm = (part.to(device) for part in _anchors(chart, seams, pores, points, frames))
    for first in range(0, len(own), CHUNK):
        part = slice(first, first + CHUNK)
        pore = own[part]
        strokes = pore_strokes(
            places[part], to_mm[part], parameters[pore], pits[pore], distances[pore], blurs[pore]
        )
        strokes[:, DEPTH_COLUMN] *= reliefs[pore]
        yield strokes

    drawn = depths[0] > FAINTEST
    twins = torch.full((len(points),), -1, device=device)
    twins[own[len(points) :]] = torch.arange(len(points), len(own), device=device)
    twinned = (drawn & (twins[graph.edges[:, 0]] >= 0)).nonzero()[:, 0]
    edges = torch.cat([drawn.nonzero()[:, 0], twinned])
    anchors = torch.cat([graph.edges[drawn, 0], twins[graph.edges[twinned, 0]]])
    noise, frames = bend_noise(graph), frames.to(device)
    for edge, anchor in zip(edges.split(CHUNK), anchors.split(CHUNK), strict=True):
        start, end = graph.edges.index_select(0, edge).unbind(1)
        steps = graph.pores.index_select(0, end) - graph.pores.index_select(0, start)
        vectors = (frames.index_select(0, start) * steps[:, None]).sum(2)
        matrices = to_mm.index_select(0, anchor)
        centres = places.index_select(0, anchor) + _in_texels(matrices, vectors) / 2
        strokes = wrinkle_strokes(
            centres, matrices, vectors, depths[0, edge], distances[start], noise[edge], blurs[start]
        )
        strokes[:, DEPTH_COLUMN] *= reliefs[start]
        yield strokes


def _anchors(
    chart: Chart,
    seams: Seams,
    pores: SurfacePores,
    points: Float[Tensor, "pore 3"],
    frames: Float[Tensor, "pore 2 3"],
) -> tuple[Int[Tensor, " anchor"], Float[Tensor, "anchor 2"], Float[Tensor, "anchor 2 2"]]:
    """Pores as the map shows them: which pore, where, and the map from texels to its level frame.

    All pores come first, in order. Those beside a seam follow once more, just off its other side.
    """
    places = pores.blend(chart.corner_places)
    near, sides = seams.near(points, SEAM_REACH_MM)
    both = torch.stack([chart.places(points[near], side) for side in sides.T], dim=1)
    apart = both - places[near, None]
    gaps_mm, other = (apart[:, :, None] @ chart.texel_steps[sides])[:, :, 0].norm(dim=-1).max(1)
    # Where a seam ends, its two sides meet, and a stroke reaches both without a twin.
    rows = (gaps_mm > SEAM_REACH_MM).nonzero()[:, 0]
    own = torch.cat([torch.arange(len(points)), near[rows]])
    triangles = torch.cat([pores.triangles, sides[rows, other[rows]]])
    steps = chart.texel_steps.index_select(0, triangles)
    to_mm = (frames.index_select(0, own)[:, :, None] * steps[:, None]).sum(3)
    return own, torch.cat([places, both[rows, other[rows]]]), to_mm


def _in_texels(
    to_mm: Float[Tensor, "step 2 2"], steps_mm: Float[Tensor, "step 2"]
) -> Float[Tensor, "step 2"]:
    (a, b, c, d), (x, y) = to_mm.flatten(1).unbind(1), steps_mm.unbind(1)
    return torch.stack([d * x - b * y, a * y - c * x], dim=1) / (a * d - b * c)[:, None]
