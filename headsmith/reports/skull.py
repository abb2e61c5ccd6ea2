"""Pictures in which the skull shows through the skin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int, UInt8
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import uniform_filter
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.formats.images import png_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise
from headsmith.schemas.skull import ESTIMATE

BACKGROUND, INK = (24, 27, 33), (235, 235, 235)
SKIN, BONE, TEETH = (0.86, 0.62, 0.52), (0.95, 0.92, 0.82), (1.0, 1.0, 1.0)
MARKED = ((0.35, 0.68, 1.0), (1.0, 0.66, 0.25))
"""For bone that is set apart from the rest: blue, then orange."""
YAWS_DEG = (0.0, 40.0, 90.0)
TEXT_PX = 26
LAMP = (-0.35, -0.5, -0.8)
"""Towards it, in the camera's frame."""


@dataclass(frozen=True, eq=False)
class Panel:
    """One head of a picture."""

    title: str
    head: Anatomy
    bone_colours: Float[Tensor, "bone 3"] | None = None
    skin_colours: Float[Tensor, "vertex 3"] | None = None
    prop: tuple[Float[Tensor, "point 3"], Int[Tensor, "triangle 3"]] | None = None
    """Another object in the picture."""


def see_through(
    model: HeadModel, anatomies: Sequence[Anatomy], titles: Sequence[str], estimate: bool = True
) -> bytes:
    """A PNG of upright heads, each from three sides."""
    panels = [Panel(title, head) for title, head in zip(titles, anatomies, strict=True)]
    return picture(model, panels, ESTIMATE if estimate else "")


def picture(
    model: HeadModel, panels: Sequence[Panel], footer: str = ESTIMATE, size_px: int = 400
) -> bytes:
    """A column for each head: its skin, then the bone through it. One head gets a row instead."""
    views = [(YAWS_DEG[1], False), *((yaw, True) for yaw in YAWS_DEG)]
    size_px = size_px if len(panels) < 4 else size_px * 3 // 4
    tiles = [
        [
            view(model, panel, camera_for(panels[0].head, size_px, yaw), size_px, clear)
            for yaw, clear in views
        ]
        for panel in panels
    ]
    columns = [np.hstack(own) if len(panels) == 1 else np.vstack(own) for own in tiles]
    return png_bytes(captioned(columns, [panel.title for panel in panels], footer))


def camera_for(head: Anatomy, size_px: int, yaw_deg: float) -> Cameras:
    """For `view`, which draws at twice the size."""
    low, high = head.bones.amin(0), head.bones.amax(0)
    span_mm = 1.3 * float((high - low).max())
    return Cameras.looking_at((low + high) / 2, 2 * size_px, span_mm, yaw_deg, orthographic=True)


def view(
    model: HeadModel, panel: Panel, camera: Cameras, size_px: int, is_clear: bool = True
) -> UInt8[np.ndarray, "size size 3"]:
    """Clear skin is most opaque at its outline, as glass is."""
    assert model.skull is not None
    (skin, bones), size = panel.head, 2 * size_px
    background, tint = torch.tensor(BACKGROUND) / 255, torch.tensor(SKIN).repeat(len(skin), 1)
    if panel.skin_colours is not None:
        tint = panel.skin_colours.clone()
    tint[model.triangles[model.material_mask("eyes", "mouth")]] = torch.tensor(TEETH)
    shown = model.triangles[model.material_mask("skin")] if is_clear else model.triangles
    points, paint = skin, tint
    if panel.prop is not None:
        points, shown = (
            torch.cat([skin, panel.prop[0]]),
            torch.cat([shown, panel.prop[1] + len(skin)]),
        )
        paint = torch.cat([tint, torch.tensor(MARKED[1]).expand_as(panel.prop[0])])
    front, facing, covered = shaded(points, shown, paint, camera, size)
    behind, opacity = background, covered
    if is_clear:
        colours = (
            torch.tensor(BONE).expand_as(bones)
            if panel.bone_colours is None
            else panel.bone_colours
        )
        teeth = model.triangles[_teeth(model)[model.triangles].all(1)] + len(bones)
        triangles = torch.cat([model.skull.triangles, teeth])
        bone, _, is_bone = shaded(
            torch.cat([bones, skin]), triangles, torch.cat([colours, tint]), camera, size
        )
        behind = torch.lerp(background, bone, is_bone)
        opacity = covered * (0.42 - 0.24 * is_bone + 0.5 * (1 - facing) ** 3)
    pixels = (255 * torch.lerp(behind, front, opacity).clamp(0, 1)).byte().numpy()
    return np.asarray(Image.fromarray(pixels).reduce(2))


def captioned(columns: Sequence[np.ndarray], titles: Sequence[str], footer: str) -> np.ndarray:
    """Side by side, each under its title and all above the footer."""
    height, width = columns[0].shape[:2]
    sheet = Image.new("RGB", (width * len(columns), height + 2 * TEXT_PX), BACKGROUND)
    draw = ImageDraw.Draw(sheet)

    def write(text: str, middle: tuple[float, float], room_px: int) -> None:
        length = draw.textlength(text, ImageFont.load_default(16))
        font = ImageFont.load_default(max(6, min(16, int(16 * (room_px - 8) / max(length, 1)))))
        draw.text(middle, text, INK, font, anchor="mm")

    for index, (column, title) in enumerate(zip(columns, titles, strict=True)):
        sheet.paste(Image.fromarray(column), (index * width, TEXT_PX))
        write(" ".join(title.split()), ((index + 0.5) * width, TEXT_PX / 2), width)
    write(footer, (sheet.width / 2, sheet.height - TEXT_PX / 2), sheet.width)
    return np.asarray(sheet)


def marked(*shares: Float[Tensor, " bone"]) -> Float[Tensor, "bone 3"]:
    """Bone colours, with one or two parts set apart."""
    colours = torch.tensor(BONE)
    for share, colour in zip(shares, MARKED, strict=False):
        colours = torch.lerp(colours, torch.tensor(colour), share.float().clamp(0, 1)[:, None])
    return colours


def _teeth(model: HeadModel) -> Tensor:
    none = torch.zeros(len(model.template))
    return model.regions.get("upper_teeth", none) + model.regions.get("lower_teeth", none) > 0.5


@torch.no_grad()
def shaded(
    vertices: Float[Tensor, "vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    colours: Float[Tensor, "vertex 3"],
    camera: Cameras,
    size: int,
) -> tuple[Tensor, Tensor, Tensor]:
    """Colour, how squarely the surface faces the camera, and what is covered."""
    screen = camera.project(vertices[None])
    pixels = rasterise(screen, triangles, (size, size), perspective=False)
    turned = vertex_normals(vertices, triangles) @ camera.R[0].T
    values = pixels.of_vertices(torch.cat([turned, colours, screen[0, :, 2:]], 1)[None])
    normals, depth = normalize(values[:, :3], dim=1), values[:, 6:]
    facing = normals[:, 2:].abs()
    lit = (
        0.18
        + 0.22 * facing
        + 0.62 * (normals @ normalize(torch.tensor(LAMP), dim=0)).clamp(min=0)[:, None]
    )
    shading = pixels.image(values[:, 3:6] * lit)[0] * _openness(
        pixels.image(depth)[0], pixels.covered[0]
    )
    return shading, pixels.image(facing)[0], pixels.covered[0, ..., None].float()


def _openness(depth: Float[Tensor, "size size 1"], covered: Tensor) -> Float[Tensor, "size size 1"]:
    """Darker where the surface lies behind its surroundings, so that orbits read as hollows."""
    mask, own = covered.float().numpy(), depth[..., 0].numpy()
    around = uniform_filter(own, len(own) // 7) / uniform_filter(mask, len(own) // 7).clip(1e-3)
    return torch.from_numpy(1 - 0.65 * ((own - around - 2) / 22).clip(0, 1))[..., None]
