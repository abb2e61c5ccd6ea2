"""A picture of what the landmark and normal networks found on one face."""

import numpy as np
from jaxtyping import UInt8
from PIL import ImageDraw

from headsmith.formats.images import jpeg_bytes
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.schemas.labelling import FaceLabels

PANEL_PX = 512


def label_preview(
    pyramid: Pyramid,
    square: Square,
    points: FaceLabels | None,
    normals: UInt8[np.ndarray, "height width 3"] | None,
) -> bytes:
    """A JPEG of the crop with its dense points in white and the 68 in green, then its normals."""
    panels = [pyramid.crop(square, PANEL_PX)]
    pen = ImageDraw.Draw(panels[0])
    layers = [(points.dense_2d, 1, "white"), (points.landmarks_2d, 2.5, "lime")] if points else []
    for pixels, radius, colour in layers:
        for centre in square.to_shares(np.array(pixels)) * PANEL_PX - 0.5:
            pen.circle(centre.tolist(), radius, colour)
    if normals is not None:
        panels.append(Pyramid(normals).crop(square, PANEL_PX))
    return jpeg_bytes(np.hstack([np.asarray(panel) for panel in panels]))
