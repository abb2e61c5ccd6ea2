"""A registered scan's picture: its baked colour and relief, and its error from three sides."""

import numpy as np
import torch
from jaxtyping import Float, UInt8
from PIL import Image, ImageColor

from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.baking.maps import ScanMaps
from headsmith.models.registration.result import Registration
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import rasterise
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import white_light
from headsmith.reports.heat_scale import FULL_MM, MASKED, NO_SCAN, NO_SCAN_MM, STOPS

PANEL_PX, MARGIN, SIDE_YAW_DEG = 400, 1.08, 50
TEXTURE_PX = 512
BACKGROUND, CLAY, EYEBALL = 0.02, 0.5, 0.6


def draw_heat_map(
    registration: Registration, maps: ScanMaps
) -> UInt8[np.ndarray, "height width 3"]:
    """Five square panels in a row."""
    mesh = Mesh(
        torch.tensor(registration.vertices, dtype=torch.float32)[None],
        torch.tensor(registration.triangles).long(),
        torch.tensor(registration.corner_uvs, dtype=torch.float32),
        torch.tensor(registration.triangle_materials).long(),
    )
    low, high = mesh.vertices[0].aminmax(dim=0)
    span_mm = MARGIN * float((high - low).max())
    front, right, left = (
        Cameras.looking_at((low + high) / 2, PANEL_PX, span_mm, yaw_deg)
        for yaw_deg in (0, -SIDE_YAW_DEG, SIDE_YAW_DEG)
    )
    clay = np.full((1, 1, 3), CLAY, np.float32)
    colour = clay if maps.albedo is None else bytes_to_linear(_small(maps.albedo))
    valid = _small(maps.valid.astype(np.uint8) * 255)[..., None] / np.float32(255)
    masked = Material(torch.tensor(valid * colour + (1 - valid) * _linear(MASKED))[None])
    relief = Material(torch.tensor(clay)[None], torch.tensor(_small(maps.normal))[None] / 127.5 - 1)
    distances = torch.tensor(registration.distances_mm, dtype=torch.float32).clamp(max=1e3)
    panels = [
        _shaded(mesh, masked, front, white_light(0.6, (0.0, 0.15, 0.4))),
        _shaded(mesh, relief, front, white_light(0.15, (-0.45, 0.45, 0.6))),
        *(_heat(mesh, distances, cameras) for cameras in (right, front, left)),
    ]
    return linear_to_bytes(np.hstack(panels))


def _shaded(
    mesh: Mesh, skin: Material, cameras: Cameras, light: Float[torch.Tensor, "9 3"]
) -> Float[np.ndarray, "size size 3"]:
    eyes = Material(torch.full((1, 1, 1, 3), EYEBALL))
    drawn = render(mesh, [skin, eyes], cameras, light[None], (PANEL_PX, PANEL_PX))
    return np.where(drawn.covered[0, ..., None].numpy(), drawn.colour[0].numpy(), BACKGROUND)


def _heat(
    mesh: Mesh, distances_mm: Float[torch.Tensor, " vertex"], cameras: Cameras
) -> Float[np.ndarray, "size size 3"]:
    pixels = rasterise(cameras.project(mesh.vertices), mesh.triangles, (PANEL_PX, PANEL_PX))
    distance_mm = pixels.of_vertices(distances_mm[None, :, None])[:, 0].numpy()
    steps, stops = np.linspace(0, FULL_MM, len(STOPS)), np.stack([_linear(s) for s in STOPS])
    colours = np.stack([np.interp(distance_mm, steps, channel) for channel in stops.T], axis=1)
    colours[distance_mm > NO_SCAN_MM] = _linear(NO_SCAN)
    facing = vertex_normals(mesh.vertices, mesh.triangles) * cameras.towards(mesh.vertices)
    shade = 0.25 + 0.75 * pixels.of_vertices(facing.sum(-1, keepdim=True)).abs()
    return pixels.image(torch.tensor(colours).float() * shade, BACKGROUND)[0].numpy()


def _small(pixels: np.ndarray) -> np.ndarray:
    return np.array(Image.fromarray(pixels).resize((TEXTURE_PX,) * 2, Image.Resampling.BILINEAR))


def _linear(colour: str) -> Float[np.ndarray, " 3"]:
    return bytes_to_linear(np.array(ImageColor.getrgb(colour), np.uint8))
