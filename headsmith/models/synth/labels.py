"""A picture's label maps, and which landmarks it shows."""

from collections.abc import Collection

import torch
from jaxtyping import Float, UInt8
from torch import Tensor

from headsmith.formats.images import png_bytes
from headsmith.formats.shards import depth_png, normals_png, uv_png
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.people import Person
from headsmith.models.synth.points import PUPILS
from headsmith.models.synth.posing import Posed
from headsmith.render.portrait import Portrait
from headsmith.schemas.synth import REGIONS, MapName


def visibility(anatomy: Anatomy, picture: Portrait, screen: Float[Tensor, "point 3"]) -> list[bool]:
    """Of the dense points, given as pixel and depth."""
    visible = picture.shows(screen.to(picture.triangle.device)).cpu()
    # A shut lid is thinner than the test's tolerance.
    x, y = screen[PUPILS, :2].round().long().clamp(0, len(picture.triangle) - 1).unbind(1)
    eyes = anatomy.model.material_mask("eyes").nonzero()
    visible[PUPILS] &= torch.isin(picture.triangle.cpu()[y, x], eyes)
    return visible.tolist()


def map_files(
    anatomy: Anatomy, person: Person, posed: Posed, picture: Portrait, wanted: Collection[MapName]
) -> dict[str, bytes]:
    """By what follows the sample's key."""
    triangle, uvs = picture.triangle.cpu(), picture.uvs.cpu()
    covered = triangle >= 0
    on_skin = covered & (triangle < int(anatomy.skin.sum()))

    def regions() -> UInt8[Tensor, "size size"]:
        column, row = (uvs * anatomy.size).long().clamp_(0, anatomy.size - 1).unbind(-1)
        texel = row * anatomy.size + column
        skin = anatomy.skin_labels.take(texel)
        skin.masked_fill_(person.hair_cover.take(texel) > 0.5, REGIONS.index("hair"))
        others = posed.triangle_labels(anatomy).take(triangle.long()) * covered
        return torch.where(on_skin, skin, others)

    encoders = {
        "normals": lambda: normals_png(picture.normals.cpu().numpy(), covered.numpy()),
        "depth": lambda: depth_png(picture.depth_mm.cpu().numpy()),
        "regions": lambda: png_bytes(regions().numpy()),
        "uv": lambda: uv_png((uvs * on_skin[..., None]).numpy()),
    }
    return {f"{name}.png": encode() for name, encode in encoders.items() if name in wanted}
