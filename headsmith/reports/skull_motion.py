"""The simulated tissue, as a short film and as stills."""

import dataclasses

import numpy as np
import torch
from PIL import Image

from headsmith.formats.images import png_bytes
from headsmith.geometry.rotations import rotation_from_vector
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.export import sphere
from headsmith.models.skull.heads import SkulledHead
from headsmith.models.skull.motion import FPS, Motion
from headsmith.reports.sheets import captioned, gif_bytes
from headsmith.reports.skull import MARKED, SKIN, Panel, camera_for, views
from headsmith.schemas.skull import ESTIMATE, PREVIEW_FILE

FILM_PX, STILL_PX, EVERY = 224, 320, 2
SLOWER = 3
YAW_DEG = 12.0
BLUEST_MM = 6.0


def motion_pictures(model: HeadModel, head: SkulledHead, motion: Motion) -> dict[str, bytes]:
    """`preview.gif`, and stills of the rest, the largest offsets and the end."""
    travel = np.linalg.norm(motion.offsets, axis=2).max(1)
    stills = {"At rest": 0}
    for name, during in [("Shake", motion.yaws != 0), ("Push", motion.yaws == 0)]:
        if during.any() and (name == "Shake" or motion.ball_radius_mm):
            stills[name] = int((travel * during).argmax())
    stills["At the end"] = len(travel) - 1
    columns = [np.vstack(_frame(model, head, motion, k, STILL_PX)) for k in stills.values()]
    titles = [
        f"{name}, {motion.times_s[k]:.2f} s: {travel[k]:.1f} mm" for name, k in stills.items()
    ]

    title = [f"{SLOWER} times slower. Blue skin has moved over the bone."]
    frames = [
        Image.fromarray(
            captioned([np.hstack(_frame(model, head, motion, k, FILM_PX))], title, ESTIMATE)
        )
        for k in range(0, len(travel), EVERY)
    ]
    palette = frames[int(travel.argmax()) // EVERY].quantize(255, kmeans=1)
    film = [own.quantize(palette=palette, dither=Image.Dither.NONE) for own in frames]
    return {
        "preview.gif": gif_bytes(film, 1000 * SLOWER * EVERY // FPS),
        PREVIEW_FILE: png_bytes(captioned(columns, titles, ESTIMATE)),
    }


def _frame(
    model: HeadModel, head: SkulledHead, motion: Motion, frame: int, size_px: int
) -> list[np.ndarray]:
    """Opaque and clear."""
    joint, offsets = model.joint_names.index("head"), torch.from_numpy(motion.offsets[frame])
    pose = torch.zeros(len(model.joint_names), 3)
    pose[joint, 1] = motion.yaws[frame]
    pivot = model.joints(head.identity)[joint]
    bones = pivot + (head.anatomy.bones - pivot) @ rotation_from_vector(pose[joint]).T
    skin = model.posed(head.anatomy.skin + offsets, head.identity, pose)
    share = (offsets.norm(dim=1, keepdim=True) / BLUEST_MM).clamp(max=1)
    panel = Panel(
        "",
        Anatomy(skin, bones),
        skin_colours=torch.tensor(SKIN).lerp(torch.tensor(MARKED[0]), share),
    )
    if motion.ball_radius_mm:
        points, triangles = sphere()
        ball = torch.from_numpy(motion.ball[frame] + motion.ball_radius_mm * points).float()
        panel = dataclasses.replace(panel, prop=(ball, torch.from_numpy(triangles)))
    camera = camera_for(head.anatomy, size_px, YAW_DEG)
    return views(model, panel, camera, size_px)
