"""A head's preview: photo, overlay, bare shape, relit side view and skin close-up."""

import functools

import numpy as np
import torch
from jaxtyping import Float, UInt8
from PIL import Image

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.fit.crop import pixel_map
from headsmith.models.fit.sight import soft_shadows
from headsmith.models.fit.textures import HeadTextures
from headsmith.models.flex.maps import SkinMaps
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks.crops import Square, direction
from headsmith.models.landmarks.derived import pyramid_of
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import white_light
from headsmith.reports.close_up import raking_close_up
from headsmith.schemas.head import HeadFit

PANEL_PX = 400
BACKGROUND = 0.025
CLAY = torch.tensor([0.5, 0.52, 0.56]).view(1, 1, 1, 3)
HEAD_SPAN_MM, CLOSE_UP_SPAN_MM = 300, 36
CHEEKS = ([36, 41, 31, 48, 3], [45, 46, 35, 54, 13])
"""Landmarks around the right cheek and the left."""


def draw_preview(
    model: HeadModel,
    fit: HeadFit,
    photo: Photo,
    textures: HeadTextures,
    view: int = 0,
    skin: SkinMaps | None = None,
) -> UInt8[np.ndarray, "height width 3"]:
    """Five square panels in a row. `photo` is that of the view."""
    model, shown = model.to("cpu"), fit.views[view]
    identity = torch.tensor(fit.identity)
    vertices = model.vertices(identity, model.expression_weights(shown.expression))
    posed = _mesh(model, vertices, soft_shadows(model, vertices))
    neutral = _mesh(model, model.vertices(identity), _resting_shadows(model))
    landmarks = torch.tensor(fit.landmarks_3d)
    middle = (neutral.vertices[0].amax(0) + neutral.vertices[0].amin(0)) / 2

    cameras, points = Cameras.of_view(shown.camera), np.array(shown.landmarks_2d)
    x, y, depth = cameras.project(middle.lerp(landmarks[27], 0.4)[None, None])[0, 0].tolist()
    side = HEAD_SPAN_MM * shown.camera.K[0][0] / depth
    # Only quarter turns, so that the panel still looks like the photo.
    square = Square(x, y, side, round(direction(points[36], points[45]) / (np.pi / 2)) * np.pi / 2)
    cameras = cameras.warped(torch.from_numpy(pixel_map(square, PANEL_PX)))
    picture = bytes_to_linear(np.asarray(pyramid_of(photo).crop(square, PANEL_PX)))

    normal_map = skin.normal if skin else None
    folds = (
        None if skin is None else torch.tensor(_reduced(skin.normal) / np.float32(127.5) - 1)[None]
    )
    reliefs = (folds, None, None)
    distant = [
        Material(torch.from_numpy(bytes_to_linear(pixels))[None], relief)
        for pixels, relief in zip(
            (_reduced(textures.albedo), textures.eyes, textures.mouth), reliefs, strict=True
        )
    ]
    clay = [Material(CLAY, relief) for relief in reliefs]
    # The cheek that the photo sees better.
    from_left = (np.array(shown.camera.t) @ shown.camera.R)[0] < 0
    cheek = landmarks[CHEEKS[int(from_left)]].mean(0)
    panels = [
        picture,
        _panel(posed, distant, cameras, torch.tensor(shown.light), picture),
        _panel(posed, clay, cameras, white_light(0.15, (-0.35, 0.45, 0.7))),
        _panel(
            neutral,
            distant,
            Cameras.looking_at(middle, PANEL_PX, HEAD_SPAN_MM + 20, 40),
            white_light(0.4, (0.1, 0.35, 0.7)),
        ),
        raking_close_up(
            model,
            neutral.vertices[0],
            textures.albedo,
            normal_map,
            cheek,
            CLOSE_UP_SPAN_MM,
            PANEL_PX,
        ),
    ]
    return linear_to_bytes(np.hstack(panels))


def _reduced(pixels: UInt8[np.ndarray, "size size 3"]) -> UInt8[np.ndarray, "side side 3"]:
    """About as fine as a panel of the whole head, which would alias anything finer."""
    return np.asarray(Image.fromarray(pixels).reduce(max(1, len(pixels) // 512)))


@functools.lru_cache(maxsize=2)
def _resting_shadows(model: HeadModel) -> Float[torch.Tensor, "vertex 9"]:
    """Those of the mean head, which are near enough for any head at rest."""
    return soft_shadows(model, model.template)


def _mesh(
    model: HeadModel,
    vertices: Float[torch.Tensor, "vertex 3"],
    shadows: Float[torch.Tensor, "vertex 9"],
) -> Mesh:
    return Mesh(
        vertices[None], model.triangles, model.corner_uvs, model.triangle_materials, shadows[None]
    )


def _panel(
    mesh: Mesh,
    materials: list[Material],
    cameras: Cameras,
    light: Float[torch.Tensor, "9 3"],
    background: np.ndarray | float = BACKGROUND,
) -> Float[np.ndarray, "size size 3"]:
    drawn = render(mesh, materials, cameras, light[None], (PANEL_PX, PANEL_PX))
    return np.where(drawn.covered[0, ..., None].numpy(), drawn.colour[0].numpy(), background)
