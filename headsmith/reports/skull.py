"""Pictures in which the skull shows through the skin."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from jaxtyping import Float, Int
from PIL import Image
from scipy.ndimage import uniform_filter
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.formats.images import Pixels, png_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.head.materials import MATERIAL_MAPS
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import Fragments, rasterise
from headsmith.render.shading import sample_texture
from headsmith.reports.sheets import BACKGROUND, captioned
from headsmith.schemas.skull import ESTIMATE

SKIN, BONE, TEETH = (0.86, 0.62, 0.52), (0.95, 0.92, 0.82), (1.0, 1.0, 1.0)
MARKED = ((0.35, 0.68, 1.0), (1.0, 0.66, 0.25))
"""For bone that is set apart from the rest: blue, then orange."""
YAWS_DEG = (0.0, 40.0, 90.0)
PANEL_PX, TEXTURE_PX = 400, 1024
TEXTURE_GAIN = 1.15
"""The shading only darkens."""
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
    textures: Mapping[str, Tensor] = field(default_factory=dict)
    """By material, in place of the plain colours. They do not go with a prop."""


def see_through(
    model: HeadModel, anatomies: Sequence[Anatomy], titles: Sequence[str], estimate: bool = True
) -> bytes:
    """A PNG of upright heads, each from three sides."""
    panels = [Panel(title, head) for title, head in zip(titles, anatomies, strict=True)]
    return picture(model, panels, ESTIMATE if estimate else "")


def picture(model: HeadModel, panels: Sequence[Panel], footer: str = ESTIMATE) -> bytes:
    """A column for each head: its skin, then the bone through it. One head gets a row instead."""
    size_px, tiles = PANEL_PX if len(panels) < 4 else PANEL_PX * 3 // 4, []
    cameras = [camera_for(panels[0].head, size_px, yaw) for yaw in YAWS_DEG]
    for panel in panels:
        opaque, clear = zip(*(views(model, panel, own, size_px) for own in cameras), strict=True)
        tiles.append([opaque[1], *clear])
    columns = [np.hstack(own) if len(panels) == 1 else np.vstack(own) for own in tiles]
    return png_bytes(captioned(columns, [panel.title for panel in panels], footer))


def camera_for(head: Anatomy, size_px: int, yaw_deg: float) -> Cameras:
    """For `views`, which draws at twice the size."""
    low, high = head.bones.amin(0), head.bones.amax(0)
    span_mm = 1.3 * float((high - low).max())
    return Cameras.looking_at((low + high) / 2, 2 * size_px, span_mm, yaw_deg, orthographic=True)


def views(model: HeadModel, panel: Panel, camera: Cameras, size_px: int) -> list[Pixels]:
    """With opaque skin, and with clear skin, which is most opaque at its outline, as glass is."""
    assert model.skull is not None
    (skin, bones), size = panel.head, 2 * size_px
    tint = torch.tensor(SKIN).repeat(len(skin), 1)
    tint = tint if panel.skin_colours is None else panel.skin_colours.clone()
    tint[model.triangles[model.material_mask("eyes", "mouth")]] = torch.tensor(TEETH)
    points, shown, colours = skin, model.triangles, tint
    if panel.prop is not None:
        points = torch.cat([skin, panel.prop[0]])
        shown = torch.cat([shown, panel.prop[1] + len(skin)])
        colours = torch.cat([tint, torch.tensor(MARKED[1]).expand_as(panel.prop[0])])

    def textured(pixels: Fragments, plain: Tensor) -> Tensor:
        for material, texture in panel.textures.items():
            own = model.material_mask(material)[pixels.triangle]
            plain[own] = sample_texture(texture, pixels.of_corners(model.corner_uvs)[own])
        return plain

    front, facing, covered = shaded(points, shown, colours, camera, size, textured)
    colours = torch.tensor(BONE).expand_as(bones)
    colours = torch.cat([colours if panel.bone_colours is None else panel.bone_colours, tint])
    teeth = model.triangles[_teeth(model)[model.triangles].all(1)] + len(bones)
    hard = torch.cat([bones, skin]), torch.cat([model.skull.triangles, teeth])
    bone, _, is_bone = shaded(*hard, colours, camera, size)
    background = torch.tensor(BACKGROUND) / 255
    opacity = covered * (0.42 - 0.24 * is_bone + 0.5 * (1 - facing) ** 3)
    both = background.lerp(front, covered), background.lerp(bone, is_bone).lerp(front, opacity)
    levels = ((255 * own.clamp(0, 1)).byte().numpy() for own in both)
    return [np.asarray(Image.fromarray(own).reduce(2)) for own in levels]


def textures_of(maps: Mapping[str, bytes]) -> dict[str, Tensor]:
    """For a `Panel`, from a head folder's files."""
    found = {}
    for material in ("skin", "eyes"):
        with Image.open(io.BytesIO(maps[f"{MATERIAL_MAPS[material]}.png"])) as image:
            small = image.convert("RGB").resize((TEXTURE_PX, TEXTURE_PX), Image.Resampling.BILINEAR)
        found[material] = TEXTURE_GAIN * torch.from_numpy(np.array(small)) / 255
    return found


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
    repaint: Callable[[Fragments, Tensor], Tensor] | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """Colour, how squarely the surface faces the camera, and what is covered."""
    screen = camera.project(vertices[None])
    pixels = rasterise(screen, triangles, (size, size), perspective=False)
    turned = vertex_normals(vertices, triangles) @ camera.R[0].T
    values = pixels.of_vertices(torch.cat([turned, colours, screen[0, :, 2:]], 1)[None])
    normals, depth = normalize(values[:, :3], dim=1), values[:, 6:]
    facing = normals[:, 2:].abs()
    lamp = (normals @ normalize(torch.tensor(LAMP), dim=0)).clamp(min=0)[:, None]
    colour = values[:, 3:6] if repaint is None else repaint(pixels, values[:, 3:6])
    shading = pixels.image(colour * (0.18 + 0.22 * facing + 0.62 * lamp))[0]
    shading *= _openness(pixels.image(depth)[0], pixels.covered[0])
    return shading, pixels.image(facing)[0], pixels.covered[0, ..., None].float()


def _openness(depth: Float[Tensor, "size size 1"], covered: Tensor) -> Float[Tensor, "size size 1"]:
    """Darker where the surface lies behind its surroundings, so that orbits read as hollows."""
    mask, own = covered.float().numpy(), depth[..., 0].numpy()
    around = uniform_filter(own, len(own) // 7) / uniform_filter(mask, len(own) // 7).clip(1e-3)
    return torch.from_numpy(1 - 0.65 * ((own - around - 2) / 22).clip(0, 1))[..., None]
