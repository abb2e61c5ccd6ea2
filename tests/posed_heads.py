"""Photos of the built-in head, with landmarks that are exactly right."""

import numpy as np
import torch

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.fit.atlas import atlas_for
from headsmith.models.fit.sight import soft_shadows
from headsmith.models.head.eyeballs import IRIS_DIAMETER_MM, eye_texture
from headsmith.models.head.mouth import mouth_texture
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import white_light
from headsmith.schemas.detection import Face

SIDE_PX = 512
SKIN, BROWN, BACKDROP = (0.42, 0.25, 0.19), (0.08, 0.04, 0.02), (0.05, 0.9, 0.1)


def identity_of(model, seed):
    return torch.randn(len(model.identity_basis), generator=torch.Generator().manual_seed(seed))


def photograph(
    model,
    identity=None,
    expression=None,
    *,
    yaw_deg=0.0,
    distance_mm=800.0,
    span_mm=340.0,
    exif=True,
    skin=SKIN,
    iris=BROWN,
    light=None,
    exposure=1.0,
):
    """The photo and its face. `skin` is a linear colour, or a whole map of them."""
    vertices = model.vertices(identity, model.expression_weights(expression or {}))
    points = model.landmarks["mediapipe"].on(vertices)
    cameras = Cameras.looking_at(points.mean(0), SIDE_PX, span_mm, yaw_deg, 0, distance_mm)
    lips = atlas_for(model).spread(model.regions["lips"].numpy())
    maps = [(1 - lips[..., None] * (0.1, 0.45, 0.35)) * skin]
    maps += map(bytes_to_linear, (eye_texture(np.array(iris)), mouth_texture()))
    shadows = soft_shadows(model, vertices)[None]
    drawn = render(
        Mesh(vertices[None], model.triangles, model.corner_uvs, model.triangle_materials, shadows),
        [Material(torch.tensor(each).float()[None]) for each in maps],
        cameras,
        (white_light(0.6, (0.0, 0.2, 0.45)) if light is None else light)[None],
        (SIDE_PX, SIDE_PX),
    )
    linear = np.where(drawn.covered[0, ..., None], drawn.colour[0], BACKDROP) * exposure

    focal_px = float(cameras.K[0, 0, 0])
    pupils = cameras.project(model.landmarks["pupils"].on(vertices)[None])[0].numpy()
    rim = np.array([[0, 0], [1, 0], [0, -1], [-1, 0], [0, 1]]) * IRIS_DIAMETER_MM / 2 * focal_px
    face = Face(
        landmarks=cameras.project(points[None])[0, :, :2].tolist(),
        irises=[(pupil[:2] + rim / pupil[2]).tolist() for pupil in pupils],
        score=1,
        disagreement=0,
        reliable=True,
    )
    return Photo(linear_to_bytes(linear), focal_px if exif else None), face
