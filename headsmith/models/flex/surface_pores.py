"""The layers of pores on a whole head, spaced in millimetres on its surface."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.models.flex.chart import Chart
from headsmith.models.flex.pores import DARTS_PER_CELL, Dartboard


@dataclass(frozen=True, eq=False)
class SurfacePores:
    triangles: Int[Tensor, " pore"]
    """Of the chart, in ascending order."""
    weights: Float[Tensor, "pore 3"]

    def blend(self, corner_values: Float[Tensor, "triangle 3 k"]) -> Float[Tensor, "pore k"]:
        a, b, c = (values.index_select(0, self.triangles) for values in corner_values.unbind(1))
        u, v, w = self.weights[..., None].unbind(1)
        return a.mul_(u).addcmul_(b, v).addcmul_(c, w)

    def __getitem__(self, chosen: Tensor) -> "SurfacePores":
        return SurfacePores(self.triangles[chosen], self.weights[chosen])


def scatter_pores(
    chart: Chart,
    distances_mm: Float[Tensor, " vertex"],
    wanted: Float[Tensor, "layer vertex"],
    seed: int,
) -> Iterator[SurfacePores]:
    """Each layer's pores, on the triangles at one of whose corners it is wanted above 0.

    As on a patch, a layer starts with the pores of the one before, and has half its pore distance.
    """
    generator = torch.Generator().manual_seed(seed)
    pores = SurfacePores(torch.empty(0, dtype=torch.int64), torch.empty(0, 3))
    for layer, needed in enumerate((wanted[:, chart.triangles] > 0).any(-1)):
        distances = 0.5**layer * distances_mm[chart.triangles]
        corners = torch.cat([chart.vertices[chart.triangles], distances[..., None]], dim=-1)
        least = distances.amin(1)
        cells = needed * chart.areas_mm2 / least**2
        usual = float((cells * least).sum() / cells.sum()) if needed.any() else 1.0
        board = Dartboard(usual, int(cells.sum()) + len(pores.triangles))
        kept = [pores[needed[pores.triangles]]]
        board.throw(kept[0].blend(corners)[:, :3], torch.zeros(len(kept[0].triangles)))
        # Darts go triangle by triangle. Thin rounds keep an early one from crowding its neighbours.
        for _ in range(DARTS_PER_CELL):
            darts = _darts(cells, generator)
            values = darts.blend(corners)
            share = (least[darts.triangles] / values[:, 3]) ** 2
            due = (torch.rand(len(share), generator=generator) < share).nonzero()[:, 0]
            kept.append(darts[due[board.throw(values[due, :3], values[due, 3])]])
        triangles, order = torch.cat([part.triangles for part in kept]).sort(stable=True)
        pores = SurfacePores(triangles, torch.cat([part.weights for part in kept])[order])
        yield pores


def _darts(expected: Float[Tensor, " triangle"], generator: torch.Generator) -> SurfacePores:
    triangles = torch.repeat_interleave(torch.poisson(expected, generator).long())
    low, high = torch.rand(2, len(triangles), generator=generator).aminmax(dim=0)
    return SurfacePores(triangles, torch.stack([low, high - low, 1 - high], dim=1))
