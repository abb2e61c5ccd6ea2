"""An animated head's preview, and a picture of its tension."""

import numpy as np
import torch
from jaxtyping import UInt8
from PIL import Image

from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.formats.weights.clip import Clip
from headsmith.geometry.tension import Tension
from headsmith.models.fit.sight import soft_shadows
from headsmith.models.head.model import HeadModel
from headsmith.models.tension.head import Pose, RiggedHead
from headsmith.models.tension.resampling import as_levels, painted
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import white_light
from headsmith.reports.preview import BACKGROUND
from headsmith.reports.sheets import gif_bytes
from headsmith.schemas.tension import TensionSettings

PREVIEW_PX, MAP_PX, SPAN_MM, YAW_DEG = 448, 512, 270, 12
PREVIEW_FPS = 12
MAX_PICTURES = 120
"""A longer clip keeps its speed, and has fewer pictures a second."""
BRIGHTEST_TENSION = 0.25


def preview_gif(head: RiggedHead, clip: Clip, settings: TensionSettings) -> bytes:
    head, duration_s = head.reduced(MAP_PX), float(clip.times_s[-1])
    times = np.linspace(0, duration_s, min(round(duration_s * PREVIEW_FPS) + 1, MAX_PICTURES))
    drawn: dict[bytes, Image.Image] = {}
    pictures = []
    for time_s in times:
        weights = clip.at(time_s)
        if (key := weights.round(4).tobytes()) not in drawn:
            drawn[key] = Image.fromarray(draw_pose(head, head.pose(weights, settings)))
        pictures.append(drawn[key])
    # One palette for all, or the skin's colour would flicker.
    sample = np.vstack([np.asarray(each)[::2, ::2] for each in pictures[:: len(times) // 8 + 1]])
    palette = Image.fromarray(sample).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    frames = [picture.quantize(palette=palette) for picture in pictures]
    # GIF counts in hundredths of a second.
    ends_ms = 10 * np.rint(100 * np.r_[times, duration_s + 1 / PREVIEW_FPS])
    return gif_bytes(frames, np.diff(ends_ms).tolist() if len(frames) > 1 else 0)


def draw_pose(
    head: RiggedHead, pose: Pose, size_px: int = PREVIEW_PX
) -> UInt8[np.ndarray, "size size 3"]:
    """Lit from above and one side, which shows folds."""
    model, vertices = head.rig.model, pose.vertices
    shadows = soft_shadows(model, vertices)[None]
    mesh = Mesh(
        vertices[None], model.triangles, model.corner_uvs, model.triangle_materials, shadows
    )
    skin, eyes, mouth = (
        torch.from_numpy(bytes_to_linear(each))[None]
        for each in (pose.albedo, head.eyes, head.mouth)
    )
    bends = None if pose.normal is None else torch.from_numpy(pose.normal)[None] / 127.5 - 1
    face = head.rig.rest[model.regions["face"] > 0.5]
    cameras = Cameras.looking_at((face.amax(0) + face.amin(0)) / 2, size_px, SPAN_MM, YAW_DEG)
    materials = [Material(skin, bends), Material(eyes), Material(mouth)]
    light = white_light(0.35, (-0.25, 0.35, 0.65))[None]
    drawn = render(mesh, materials, cameras, light, (size_px, size_px))
    return linear_to_bytes(np.where(drawn.covered[0, ..., None], drawn.colour[0], BACKGROUND))


def tension_picture(model: HeadModel, tension: Tension) -> UInt8[np.ndarray, "size size 3"]:
    """In the UV layout: red for compression and green for expansion, as in the paper."""
    colours = torch.stack([*tension, torch.zeros_like(tension.compression)], 1).numpy()
    return as_levels(painted(model, colours * (255 / BRIGHTEST_TENSION), MAP_PX))
