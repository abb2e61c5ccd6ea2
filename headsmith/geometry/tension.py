"""How far a deformation compresses or stretches a mesh (Raman et al. 2022, section 4.1)."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.schemas.tension import TensionSettings


class Tension(NamedTuple):
    """Neither part is negative. After dilation, a vertex can have both."""

    compression: Float[Tensor, "*batch vertex"]
    expansion: Float[Tensor, "*batch vertex"]

    @property
    def signed(self) -> Float[Tensor, "*batch vertex"]:
        """Positive for compression, negative for expansion."""
        return self.compression - self.expansion


def mesh_edges(faces: Int[Tensor, "face corner"]) -> Int[Tensor, "edge 2"]:
    """Each side of the triangles or quads, once."""
    ends = torch.stack([faces, faces.roll(-1, 1)], dim=-1).flatten(0, 1)
    count = int(faces.max()) + 1
    keys = (ends.amin(1) * count + ends.amax(1)).unique()
    return torch.stack([keys // count, keys % count], dim=1)


def mesh_tension(
    rest: Float[Tensor, "vertex 3"],
    posed: Float[Tensor, "*batch vertex 3"],
    edges: Int[Tensor, "edge 2"],
) -> Float[Tensor, "*batch vertex"]:
    """Compression (positive) or stretch (negative) at each vertex: equation 1.

    Edges of no length at rest are left out, and a vertex without edges has no tension.
    """
    lengths = _lengths(rest, edges)
    if not (has_length := lengths > 0).all():
        edges, lengths = edges[has_length], lengths[has_length]
    shortening = 1 - _lengths(posed, edges) / lengths
    sums = posed.new_zeros(posed.shape[:-1]).index_add(
        -1, edges.flatten(), shortening.repeat_interleave(2, dim=-1)
    )
    return sums / torch.bincount(edges.flatten(), minlength=len(rest)).clamp(min=1)


def shaped_tension(
    tension: Float[Tensor, "*batch vertex"], edges: Int[Tensor, "edge 2"], settings: TensionSettings
) -> Tension:
    """`strength * tension + bias`, with each sign dilated or eroded on its own."""
    weighted = settings.strength * tension + settings.bias
    return Tension(
        _spread(weighted.clamp(min=0), edges, settings.compression_spread),
        _spread((-weighted).clamp(min=0), edges, settings.expansion_spread),
    )


def _lengths(
    vertices: Float[Tensor, "*batch vertex 3"], edges: Int[Tensor, "edge 2"]
) -> Float[Tensor, "*batch edge"]:
    start, end = (vertices.index_select(-2, own) for own in edges.T)
    return (start - end).norm(dim=-1)


def _spread(
    values: Float[Tensor, "*batch vertex"], edges: Int[Tensor, "edge 2"], rings: int
) -> Float[Tensor, "*batch vertex"]:
    """The largest value within so many edges or, for a negative number, the smallest."""
    targets = edges.flatten().expand(*values.shape[:-1], -1)
    sources = torch.stack([edges[:, 1], edges[:, 0]], dim=1).flatten().expand_as(targets)
    for _ in range(abs(rings)):
        offered = values.gather(-1, sources)
        values = values.scatter_reduce(-1, targets, offered, "amax" if rings > 0 else "amin")
    return values
