"""The usual skin of each part of a head. These are guesses from anatomy, not measurements.

A direction on a head is an angle from the level direction, which points to the right as seen from
outside. To be blended it becomes a grain: `uniformity * (cos, sin)` of twice that angle, which is
the same for 0 and 180 degrees. A row of traits is the nine parameters, with the grain in place of
direction and uniformity.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.geometry.surface import SurfacePoints, vertex_normals
from headsmith.models.flex.simulator import DIRECTION, UNIFORMITY
from headsmith.models.head.model import HeadModel
from headsmith.schemas.head import Vector
from headsmith.schemas.skin import SkinParameters


class RegionPrior(NamedTuple):
    parameters: SkinParameters
    """On the subject's left. The right is its mirror image."""
    relief: float
    """A factor on the depth of pores and wrinkles."""


def _prior(distance: float, blend: float, angle: float, grain: float, relief: float) -> RegionPrior:
    parameters = SkinParameters(
        pore_distance_mm=distance, pore_blend=blend, direction_deg=angle, uniformity=grain
    )
    return RegionPrior(parameters, relief)


PRIORS = {
    "face": _prior(0.9, 0.4, 115, 0.3, 0.9),
    "scalp": _prior(1.5, 0.45, 0, 0.1, 0.7),
    "neck": _prior(1.6, 0.15, 0, 0.5, 0.9),
    "cheeks": _prior(0.95, 0.55, 138, 0.4, 1.0),
    "forehead": _prior(0.95, 0.35, 0, 0.55, 1.0),
    "chin": _prior(0.9, 0.5, 0, 0.25, 1.0),
    "nose": _prior(1.0, 0.95, 0, 0.05, 0.7),
    "ears": _prior(1.3, 0.3, 0, 0.0, 0.6),
    "eyelids": _prior(0.7, 0.0, 0, 0.85, 0.9),
    "lips": _prior(1.3, 0.0, 90, 1.0, 1.2),
    "mouth_interior": _prior(1.3, 0.0, 90, 1.0, 0.0),
    "eye_sockets": _prior(0.7, 0.0, 0, 0.85, 0.0),
}
"""Each is painted over those before it. A model that lacks a region keeps what lies under it.
Furrows follow the skin's tension lines: level on forehead and neck, and down and out on cheeks."""
MIDLINE_MM = 8.0
"""Over this distance from the middle of the face, a direction turns into its mirror image."""


def to_traits(parameters: Float[Tensor, "*batch 9"]) -> Float[Tensor, "*batch 9"]:
    doubled, traits = 2 * parameters[..., DIRECTION].deg2rad(), parameters.clone()
    traits[..., DIRECTION] = parameters[..., UNIFORMITY] * doubled.cos()
    traits[..., UNIFORMITY] = parameters[..., UNIFORMITY] * doubled.sin()
    return traits


def to_parameters(traits: Float[Tensor, "*batch 9"]) -> Float[Tensor, "*batch 9"]:
    cosine, sine, parameters = traits[..., DIRECTION], traits[..., UNIFORMITY], traits.clone()
    parameters[..., DIRECTION] = (torch.atan2(sine, cosine).rad2deg() / 2) % 180
    parameters[..., UNIFORMITY] = torch.hypot(cosine, sine).clamp(max=1)
    return parameters


def level_frames(normals: Float[Tensor, "point 3"]) -> Float[Tensor, "point 2 3"]:
    """The level direction, and the one a quarter turn anticlockwise from it."""
    x, y, z = normalize(normals, dim=1).unbind(1)
    # The small term decides the direction where the surface itself is level.
    level = normalize(torch.stack([z + 1e-6, torch.zeros_like(y), -x], dim=1), dim=1)
    return torch.stack([level, torch.linalg.cross(torch.stack([x, y, z], 1), level)], dim=1)


def level_angles_deg(
    axes: Float[Tensor, "point 3"], normals: Float[Tensor, "point 3"]
) -> Float[Tensor, " point"]:
    """How far each axis is turned anticlockwise from the level direction."""
    along, up = (level_frames(normals) @ axes[..., None])[..., 0].unbind(1)
    return torch.atan2(up, along).rad2deg()


def prior_traits(model: HeadModel) -> tuple[Float[Tensor, "vertex 9"], Float[Tensor, " vertex"]]:
    """Traits and relief at every vertex."""
    table = to_traits(torch.tensor([prior.parameters.vector() for prior in PRIORS.values()]))
    table = torch.cat([table, torch.tensor([[prior.relief] for prior in PRIORS.values()])], dim=1)
    painted = table[0].repeat(len(model.template), 1)
    for name, row in zip(PRIORS, table, strict=True):
        if name in model.regions:
            painted.lerp_(row, model.regions[name][:, None])
    painted[:, UNIFORMITY] *= (model.template[:, 0] / MIDLINE_MM).tanh()
    return painted[:, :9], painted[:, 9]


def skin_points(model: HeadModel, uvs: Float[Tensor, "point 2"]) -> SurfacePoints:
    """The skin under a few places of its UV map. One outside the chart moves to its border."""
    skin = model.material_mask("skin")
    a, b, c = (model.corner_uvs[skin] - uvs[:, None, None]).unbind(2)
    areas = [p[..., 0] * q[..., 1] - p[..., 1] * q[..., 0] for p, q in ((b, c), (c, a), (a, b))]
    weights = torch.stack(areas, dim=-1)
    weights = (weights / weights.sum(-1, keepdim=True)).nan_to_num(-1e9, -1e9, -1e9)
    inmost = weights.amin(-1).argmax(1)
    weights = weights[torch.arange(len(uvs)), inmost].clamp(min=0)
    return SurfacePoints(model.triangles[skin][inmost], weights / weights.sum(1, keepdim=True))


def prior_at(
    model: HeadModel, uv: tuple[float, float], x_axis: Vector | None = None
) -> SkinParameters:
    """The usual skin at a place of the UV map, with its direction measured from `x_axis`.

    By default that axis is level, and points to the right as seen from outside.
    """
    model = model.to("cpu")
    point = skin_points(model, torch.tensor([uv], dtype=torch.float32))
    parameters = to_parameters(point.on(prior_traits(model)[0]))
    if x_axis is not None:
        normal = point.on(vertex_normals(model.template, model.triangles))
        parameters[:, DIRECTION] -= level_angles_deg(normal.new_tensor([x_axis]), normal)
    return SkinParameters.from_vector(parameters[0].tolist())
