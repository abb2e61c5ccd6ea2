"""From depths on a graph to a displacement map (FLEX's equation 10).

Every size is a share of the layer's pore distance, so finer skin is a smaller copy of coarser.
"""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.flex.graph import PoreGraph, patch_graphs
from headsmith.models.flex.simulator import (
    BLEND,
    DIRECTION,
    DISTANCE,
    UNIFORMITY,
    pore_depths,
    settle,
    simulate,
)
from headsmith.models.flex.strokes import draw_strokes
from headsmith.schemas.skin import SkinParameters

DEPTH = 0.05
"""Of a wrinkle at 1. Over the range of pore distances it gives real skin's 20 to 100 microns."""
WRINKLE_WIDTHS = (0.2, 0.36)
"""At a depth of 0 and of 1. At half its depth a groove is 0.8 widths across."""
PORE_WIDTHS = (0.2, 0.55)
"""At a depth of 0, and the limit for deep ones."""
PORE_STRETCH = 0.7
"""By this share a pore is longer than wide, where all wrinkles run one way."""
BENDS = (0.07, 0.12)
"""The most that a wrinkle bows and snakes, as shares of its length."""
PIXEL_WIDTH = 1.2
"""The width, in pixels, of a section that blurs as much as a Gaussian of half a pixel."""


def wrinkle_strokes(
    centres: Float[Tensor, "*batch 2"],
    to_mm: Float[Tensor, "*batch 2 2"],
    vectors_mm: Float[Tensor, "*batch 2"],
    depths: Float[Tensor, "*batch"],
    distances_mm: Float[Tensor, "*batch"],
    noise: Float[Tensor, "*batch 2"],
    least_pixel_mm: Float[Tensor, "*batch"] | float = 0.0,
) -> Float[Tensor, "*batch 10"]:
    """`to_mm` takes a step in pixels to the plane of `vectors_mm`; `noise` is from -1 to 1.

    In any direction, strokes are blurred as if a pixel were at least `least_pixel_mm` long.
    """
    x, y = vectors_mm.unbind(-1)
    lengths = torch.hypot(x, y).clamp(min=1e-6)
    along, across = _turned(to_mm, x / lengths, y / lengths)
    sharp = distances_mm * (WRINKLE_WIDTHS[0] + (WRINKLE_WIDTHS[1] - WRINKLE_WIDTHS[0]) * depths)
    widths = _blurred(sharp, across, least_pixel_mm)
    spans = lengths / widths
    columns = [*centres.unbind(-1), *(entry / widths for entry in (*along, *across)), spans / 2]
    columns.append(DEPTH * distances_mm * depths * sharp / widths)
    columns += [bend * spans * own for bend, own in zip(BENDS, noise.unbind(-1), strict=True)]
    return torch.stack(torch.broadcast_tensors(*columns), dim=-1)


def pore_strokes(
    centres: Float[Tensor, "*batch 2"],
    to_mm: Float[Tensor, "*batch 2 2"],
    parameters: Float[Tensor, "*batch 9"],
    depths: Float[Tensor, "*batch"],
    distances_mm: Float[Tensor, "*batch"],
    least_pixel_mm: Float[Tensor, "*batch"] | float = 0.0,
) -> Float[Tensor, "*batch 10"]:
    """Pits, stretched along the main direction as far as the wrinkles follow it."""
    angles = parameters[..., DIRECTION].deg2rad()
    along, across = _turned(to_mm, angles.cos(), angles.sin())
    growth = (PORE_WIDTHS[1] - PORE_WIDTHS[0]) * depths / (1 + depths)
    sharp = distances_mm * (PORE_WIDTHS[0] + growth)
    stretch = (1 + PORE_STRETCH * parameters[..., UNIFORMITY]).sqrt()
    lengths = _blurred(sharp * stretch, along, least_pixel_mm)
    widths = _blurred(sharp / stretch, across, least_pixel_mm)
    columns = [*centres.unbind(-1), *(e / lengths for e in along), *(e / widths for e in across)]
    zero = depths.new_zeros(())
    columns += [zero, DEPTH * distances_mm * depths * sharp**2 / (lengths * widths), zero, zero]
    return torch.stack(torch.broadcast_tensors(*columns), dim=-1)


def _turned(to_mm: Tensor, cosine: Tensor, sine: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """Millimetres along and across a direction, for a step of one column and of one row."""
    steps = [step.unbind(-1) for step in to_mm.unbind(-1)]
    return [cosine * x + sine * y for x, y in steps], [cosine * y - sine * x for x, y in steps]


def _blurred(width_mm: Tensor, mm_per_pixel: list[Tensor], least_mm: Tensor | float) -> Tensor:
    """A stroke is widened by the pixel, and made shallower to keep its volume, so never aliases."""
    squared = (mm_per_pixel[0] ** 2 + mm_per_pixel[1] ** 2).clamp(min=least_mm**2)  # type: ignore[arg-type]
    return (width_mm**2 + PIXEL_WIDTH**2 * squared).sqrt()


def bend_noise(graph: PoreGraph) -> Float[Tensor, "edge 2"]:
    """Always the same for one graph, so that two sets of depths can be compared in pictures."""
    generator = torch.Generator().manual_seed(len(graph.edges))
    return (2 * torch.rand(len(graph.edges), 2, generator=generator) - 1).to(graph.pores.device)


def patch_strokes(
    graph: PoreGraph,
    depths: Float[Tensor, "run edge"],
    parameters: Float[Tensor, "run 9"],
    mm_per_pixel: float,
    size: tuple[int, int],
) -> Float[Tensor, "run stroke 10"]:
    """One layer's wrinkles and pores, with the graph's origin at the picture's centre."""
    coarse_mm = parameters[:, DISTANCE, None]
    own_mm = coarse_mm * 0.5**graph.layer
    rows_run_down = depths.new_tensor([1, -1])
    to_mm = torch.diag(mm_per_pixel * rows_run_down)
    middle = (depths.new_tensor(size[::-1]) - 1) / 2
    to_pixels = coarse_mm[..., None] / mm_per_pixel * rows_run_down
    centres = graph.pores[graph.edges].mean(1) * to_pixels + middle
    vectors = graph.edge_vectors * coarse_mm[..., None]
    wrinkles = wrinkle_strokes(centres, to_mm, vectors, depths, own_mm, bend_noise(graph))
    pits = pore_depths(graph, depths, parameters[:, BLEND, None])
    centres = graph.pores * to_pixels + middle
    return torch.cat([wrinkles, pore_strokes(centres, to_mm, parameters[:, None], pits, own_mm)], 1)


def draw(
    graphs: PoreGraph | Sequence[PoreGraph],
    depths: Tensor | Sequence[Tensor],
    parameters: Float[Tensor, "run 9"],
    mm_per_pixel: float,
    size: int | tuple[int, int],
) -> Float[Tensor, "run height width"]:
    """Displacement in millimetres, at most 0, of one layer or several, each with [run edge] depths.

    It is differentiable in the depths and the parameters. Each run scales the graph by its own
    pore distance, so the graph must be wide enough for the smallest.
    """
    size = (size, size) if isinstance(size, int) else size
    graphs = [graphs] if isinstance(graphs, PoreGraph) else graphs
    layers = zip(graphs, [depths] if isinstance(depths, Tensor) else depths, strict=True)
    parameters = parameters.float()
    strokes = [
        patch_strokes(graph, own.float().clamp(min=0), parameters, mm_per_pixel, size)
        for graph, own in layers
    ]
    return -draw_strokes(torch.cat(strokes, dim=1), size)


def simulated_patch(
    parameters: SkinParameters,
    mm_per_pixel: float,
    size: int | tuple[int, int],
    seed: int,
    layers: int = 2,
    reference: bool = False,
) -> Float[np.ndarray, "height width"]:
    """A patch's displacement in millimetres, by the fast form or by the reference simulator."""
    side = float(np.max(size)) * mm_per_pixel / parameters.pore_distance_mm
    graphs, vector = patch_graphs(side, seed, layers), torch.tensor([parameters.vector()])
    depths = [simulate(g, vector, seed) if reference else settle(g, vector) for g in graphs]
    return draw(graphs, depths, vector, mm_per_pixel, size)[0].numpy()
