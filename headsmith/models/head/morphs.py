"""A model's expressions as sparse morph targets, with what they do to a head's normals."""

import functools
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.geometry.surface import triangle_normals
from headsmith.models.head.model import HeadModel

# Smaller changes are invisible, and leaving them out keeps the morph targets sparse.
SMALLEST_OFFSET_MM = 1e-3
SMALLEST_NORMAL_CHANGE = 2e-3


@dataclass(frozen=True, eq=False)
class MorphTargets:
    offsets: Float[Tensor, "expression vertex 3"]
    triangles: Int[Tensor, "triangle 3"]
    moved: list[Int[Tensor, " moved_triangle"]]
    """For each expression. Most move a small part of the head."""

    def normal_changes(
        self, neutral: Float[Tensor, "vertex 3"]
    ) -> Float[Tensor, "expression vertex 3"]:
        at_rest = triangle_normals(neutral, self.triangles)
        sums = _added(torch.zeros_like(neutral), self.triangles, at_rest)
        normals, changes = normalize(sums, dim=1), torch.zeros_like(self.offsets)
        for change, offset, moved in zip(changes, self.offsets, self.moved, strict=True):
            triangles = self.triangles.index_select(0, moved)
            turns = triangle_normals(neutral + offset, triangles) - at_rest.index_select(0, moved)
            turned = normalize(_added(sums.clone(), triangles, turns), dim=1)
            change += _without_small(turned - normals, SMALLEST_NORMAL_CHANGE)
        return changes


@functools.lru_cache(maxsize=2)
def morph_targets(model: HeadModel) -> MorphTargets:
    offsets = _without_small(model.expression_basis, SMALLEST_OFFSET_MM)
    moved = [own[model.triangles].any(1).nonzero()[:, 0] for own in offsets.any(2)]
    return MorphTargets(offsets, model.triangles, moved)


def _added(
    sums: Float[Tensor, "vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    values: Float[Tensor, "triangle 3"],
) -> Float[Tensor, "vertex 3"]:
    for corner in triangles.T:
        sums.scatter_add_(0, corner[:, None].expand(-1, 3), values)
    return sums


def _without_small(vectors: Float[Tensor, "*batch 3"], length: float) -> Float[Tensor, "*batch 3"]:
    return vectors * (vectors.norm(dim=-1, keepdim=True) >= length)
