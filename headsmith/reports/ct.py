"""Pictures of what was extracted from a CT, and of the template on it."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Bool, Float, UInt8

from headsmith.formats.images import jpeg_bytes
from headsmith.models.ct.extraction import Extraction
from headsmith.models.ct.surfaces import Shell
from headsmith.models.skull.template import BoneMesh
from headsmith.render.cameras import Cameras
from headsmith.reports.sheets import BACKGROUND, captioned
from headsmith.reports.skull import BONE, MARKED, SKIN, shaded

PANEL_PX, SPAN_MM, CENTRE = 440, 270.0, (0.0, 35.0, 12.0)
SIDES = {"From the front": (0.0, 0.0), "From the left": (90.0, 0.0), "From below": (25.0, -55.0)}
"""Yaw and pitch in degrees."""

Painted = tuple[Shell, Float[np.ndarray, "#vertex 3"] | tuple[float, float, float]]


def extraction_picture(ct: Extraction) -> bytes:
    """A JPEG of the skin, and of the bones from three sides with the mandible in blue."""
    parts = {name: shell.moved(ct.frame) for name, shell in ct.parts.items()}
    colours = {"cranium": BONE, "mandible": MARKED[0]}
    bones = [(parts[name], colour) for name, colour in colours.items() if name in parts]
    panels = [
        _panel([(parts["skin"], SKIN)], 35.0, 0.0),
        *(_panel(bones, *s) for s in SIDES.values()),
    ]
    return jpeg_bytes(captioned(panels, ["Skin", *SIDES], "Extracted from the CT"))


def registration_picture(bones: BoneMesh, matched: Bool[np.ndarray, " bone"]) -> bytes:
    """A JPEG of the registered template from three sides."""
    painted = [
        (Shell(bones.vertices, bones.triangles), np.where(matched[:, None], BONE, MARKED[1]))
    ]
    footer = "The template on the CT. Orange lies on no bone, and is an estimate"
    return jpeg_bytes(captioned([_panel(painted, *s) for s in SIDES.values()], [*SIDES], footer))


def _panel(
    meshes: Sequence[Painted], yaw_deg: float, pitch_deg: float
) -> UInt8[np.ndarray, "size size 3"]:
    starts = np.cumsum([0, *(len(shell.vertices) for shell, _ in meshes)])
    vertices = np.vstack([shell.vertices for shell, _ in meshes])
    triangles = np.vstack(
        [shell.triangles + at for (shell, _), at in zip(meshes, starts, strict=False)]
    )
    colours = np.vstack([np.broadcast_to(own, shell.vertices.shape) for shell, own in meshes])
    camera = Cameras.looking_at(
        torch.tensor(CENTRE), PANEL_PX, SPAN_MM, yaw_deg, pitch_deg, orthographic=True
    )
    mesh = torch.tensor(vertices).float(), torch.tensor(triangles), torch.tensor(colours).float()
    colour, _, covered = shaded(*mesh, camera, PANEL_PX)
    pixels = torch.lerp(torch.tensor(BACKGROUND) / 255, colour, covered)
    return (255 * pixels.clamp(0, 1)).byte().numpy()
