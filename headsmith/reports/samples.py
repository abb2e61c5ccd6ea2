"""Rows of sampled heads, for the sheets that go with a trained model."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.formats.images import png_bytes
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.fit.textures import USUAL_IRIS
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import white_light
from headsmith.reports.sheets import grid

COLUMNS, HEAD_SPAN_MM = 6, 250
CLAY, BACKGROUND = 0.5, 0.05

Row = Float[Tensor, "head 3 side side"]


def drawn_heads(model: HeadModel, vertices: Tensor, textures: Tensor | None, side: int) -> Row:
    """Without textures they are of clay."""
    others = (
        torch.from_numpy(bytes_to_linear(own)) for own in (eye_texture(USUAL_IRIS), mouth_texture())
    )
    skin = torch.full((1, 1, 1, 3), CLAY) if textures is None else textures
    materials = [Material(skin), *(Material(own[None]) for own in others)]
    nose = model.landmarks["ibug68"].corners[28, 0]
    cameras = Cameras.looking_at(
        model.template[nose] - torch.tensor([0, 0, 50]), side, HEAD_SPAN_MM, 20
    )
    mesh = Mesh(vertices, model.triangles, model.corner_uvs, model.triangle_materials)
    light = white_light(0.4, (0.1, 0.35, 0.7)).expand(len(vertices), -1, -1)
    drawn = render(mesh, materials, cameras, light, (side, side))
    return torch.where(drawn.covered[..., None], drawn.colour, BACKGROUND).permute(0, 3, 1, 2)


def sheet_of(rows: Sequence[Row]) -> bytes:
    """A PNG file."""
    tiles = [linear_to_bytes(own.permute(1, 2, 0).numpy()) for row in rows for own in row]
    return png_bytes(grid(tiles, len(rows[0])))
