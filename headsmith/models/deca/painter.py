"""Pictures of the faces that codes describe."""

import dataclasses

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn.functional import interpolate

from headsmith.models.deca.codes import Codes
from headsmith.models.deca.face import FaceSpace
from headsmith.models.fit.textures import USUAL_SKIN
from headsmith.models.head.model import HeadModel
from headsmith.render.renderer import Material, render

GAMMA = 2.2
TONE_SPREAD = 0.3
"""Of each colour, for a head model that has no albedo basis."""


def albedo_count(model: HeadModel) -> int:
    return 3 if model.albedo_basis is None else len(model.albedo_basis)


class Painter:
    """Draws codes as the paper does: the albedo basis under spherical-harmonic light."""

    def __init__(self, space: FaceSpace, size_px: int) -> None:
        self._space, self._mesh, self.size_px = space, space.mesh(), size_px
        model = space.model
        if model.albedo_mean is None or model.albedo_basis is None:
            tone = model.template.new_tensor(USUAL_SKIN)
            maps = torch.cat([tone[None], TONE_SPREAD * tone.diag()])[:, None, None]
        else:
            maps = torch.cat([model.albedo_mean[None], model.albedo_basis]).float()
        planes = interpolate(maps.permute(0, 3, 1, 2), 2 * size_px, mode="area")
        self._maps = planes.permute(0, 2, 3, 1).contiguous()

    def draw(
        self, codes: Codes, bare: bool = False
    ) -> tuple[Float[Tensor, "photo 3 size size"], Bool[Tensor, "photo 1 size size"]]:
        """sRGB pictures of the crops, and where they show skin. `bare` skin is grey."""
        albedo = self._maps[0] + torch.tensordot(codes.albedo, self._maps[1:], dims=1)
        drawn = render(
            dataclasses.replace(self._mesh, vertices=self._space.vertices(codes)),
            [Material(torch.full_like(albedo, 0.4) if bare else albedo)],
            codes.cameras(self.size_px),
            codes.light,
            (self.size_px, self.size_px),
        )
        pictures = drawn.colour.clamp(min=1e-3) ** (1 / GAMMA)
        return pictures.permute(0, 3, 1, 2), drawn.covered[:, None]
