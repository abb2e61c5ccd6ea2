"""Parameters over a whole head, from the patches that were measured (FLEX, section 4.2)."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.surface import vertex_normals
from headsmith.models.flex.regions import level_angles_deg, prior_traits, skin_points, to_traits
from headsmith.models.flex.simulator import DIRECTION, UNIFORMITY
from headsmith.models.head.model import HeadModel
from headsmith.schemas.skin import PARAMETER_RANGES, PlacedSkin

SEPARATE_REGIONS = ("nose", "lips", "eyelids", "ears")
"""Their skin is unlike what surrounds it, so a patch's parameters do not cross their borders."""
DOUBT = (0.05, 0.5)
"""A patch's variance, over that of skin about its prior, is the first of these plus the second
times the odds against its confidence. The first keeps close patches that disagree from ringing."""


def vertex_traits(
    model: HeadModel,
    vertices: Float[Tensor, "vertex 3"],
    patches: Sequence[PlacedSkin],
    reach_mm: float,
) -> tuple[Float[Tensor, "vertex 9"], Float[Tensor, " vertex"]]:
    """Traits and relief: the prior, plus the patches' differences from it, spread by Gaussian RBFs.

    Distances are taken on the head and not in its UV map, which is stretched and has a seam.
    """
    prior, relief = prior_traits(model)
    patches = [patch for patch in patches if patch.source == "measured" and patch.confidence > 0]
    if not patches:
        return prior, relief
    points = skin_points(model, torch.tensor([patch.uv for patch in patches]))
    measured = torch.tensor([patch.parameters.vector() for patch in patches])
    axes = torch.tensor([patch.x_axis for patch in patches])
    normals = points.on(vertex_normals(vertices, model.triangles))
    measured[:, DIRECTION] += level_angles_deg(axes, normals)

    shares = _region_shares(model)
    centres, kinds = points.on(vertices), points.on(shares).sqrt()

    def kernel(places: Tensor, own_kinds: Tensor) -> Tensor:
        nearness = (-0.5 * (torch.cdist(places.double(), centres.double()) / reach_mm) ** 2).exp()
        return nearness * (own_kinds @ kinds.T)

    confidences = torch.tensor([patch.confidence for patch in patches], dtype=torch.float64)
    doubts = DOUBT[0] + DOUBT[1] * (1 - confidences) / confidences
    differences = (to_traits(measured) - points.on(prior)).double()
    weights = torch.linalg.solve(kernel(centres, kinds) + doubts.diag(), differences)
    traits = prior + (kernel(vertices, shares.sqrt()) @ weights).float()

    low, high = torch.tensor(list(PARAMETER_RANGES.values())).T
    low[[DIRECTION, UNIFORMITY]], high[[DIRECTION, UNIFORMITY]] = -1, 1
    return traits.clamp(low, high), relief


def _region_shares(model: HeadModel) -> Float[Tensor, "vertex kind"]:
    """How far each vertex belongs to each separate region, and to none. Rows add up to 1."""
    rest, shares = torch.ones(len(model.template)), []
    for name in SEPARATE_REGIONS:
        shares.append(rest * model.regions.get(name, torch.zeros(())))
        rest = rest - shares[-1]
    return torch.stack([*shares, rest], dim=1).clamp(min=0)
