"""Writes `landmarks.json`: where MediaPipe's points and iBUG's lie on the built-in head.

MediaPipe is run on renders of painted heads, and its points are traced back to the
template. Those on the lids and lips are then moved onto the mesh's own edge loops.
"""

import json
from pathlib import Path

import numpy as np
import torch
import trimesh

from headsmith.formats.photos import Photo
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.head import build, skin
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.makehuman import read_base
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.faces import find_faces
from headsmith.render.baking import texels, with_gutter
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import shadow_transfer, white_light

SIZE_PX = 640
YAWS_DEG = (0,) * 16 + (-30, -20, 20, 30) * 4
TURNED_WEIGHT = 0.15
"""Turned heads settle how far back a point lies, but MediaPipe is less exact on them."""


def painted(model: HeadModel) -> list[Material]:
    """Skin with lips, lashes and brows, which is what MediaPipe steers by."""
    own = model.material_mask("skin")
    found = with_gutter(texels(model.triangles[own], model.corner_uvs[own], 512))
    pupil = model.landmarks["pupils"].on(model.template)[1]
    x, y, z = found.of_vertices(model.template[None]).T
    x, y = x.abs() - pupil[0], y - pupil[1]
    brows = (3.5 - (y - 19 + 0.009 * (x - 4) ** 2).abs()).clamp(0, 1) * (z > 50)
    brows *= (22 - (x - 2).abs()).clamp(0, 4) / 4
    lips, sockets = (model.regions[name][None, :, None] for name in ("lips", "eye_sockets"))
    lips, sockets = (3 * found.of_vertices(lips)).clamp(max=1), found.of_vertices(sockets)
    lashes = (1 - ((x / 13.5) ** 2 + (y / 6.2) ** 2)).mul(6).clamp(0, 1) * (z > 50) * (y > -1)
    colour = torch.tensor([0.52, 0.32, 0.23]).lerp(torch.tensor([0.4, 0.15, 0.14]), lips)
    colour = colour * (1 - 0.8 * torch.maximum(brows, lashes))[:, None] * (1 - 0.3 * sockets)
    others = (eye_texture(np.array([0.06, 0.035, 0.02])), mouth_texture())
    return [Material(found.image(colour))] + [
        Material(torch.from_numpy(bytes_to_linear(texture))[None]) for texture in others
    ]


def sighting(
    model: HeadModel, materials: list[Material], yaw_deg: float, seed: int
) -> tuple[torch.Tensor, Cameras, torch.Tensor]:
    """A random head, a camera, and the points that MediaPipe finds in its picture."""
    random = torch.Generator().manual_seed(seed)
    vertices = model.vertices(0.6 * torch.randn(len(model.identity_basis), generator=random))
    pitch, side, height = (2 * torch.rand(3, generator=random) - 1).tolist()
    cameras = Cameras.looking_at(
        torch.tensor([0.0, 15, 70]), SIZE_PX, 330, yaw_deg, 10 * pitch, 1200
    )
    shadows = shadow_transfer(vertices, model.triangles)[None]
    mesh = Mesh(
        vertices[None], model.triangles, model.corner_uvs, model.triangle_materials, shadows
    )
    light = white_light(0.35, (0.35 * side + yaw_deg / 90, 0.3 + 0.2 * height, 0.7))[None]
    picture = render(mesh, materials, cameras, light, (SIZE_PX, SIZE_PX))
    colour = picture.colour[0] + 0.08 * ~picture.covered[0, ..., None]
    face = find_faces(Photo(linear_to_bytes(colour.numpy()), None))[0]
    return vertices, cameras, torch.tensor(face.landmarks)


def detected_places(model: HeadModel) -> np.ndarray:
    """For each point, the place on the skin that lands nearest to it over all the renders."""
    hidden = sum(model.regions[name] for name in ("mouth_interior", "eye_sockets", "ears"))
    own = model.material_mask("skin") & (hidden[model.triangles].amax(1) < 0.5)
    found = texels(model.triangles[own], model.corner_uvs[own], 512)
    materials, cost = painted(model), torch.zeros(mp.POINT_COUNT, len(found.triangle))
    for seed, yaw_deg in enumerate(YAWS_DEG):
        vertices, cameras, points = sighting(model, materials, yaw_deg, seed)
        pixels = cameras.project(found.of_vertices(vertices[None])[None])[0, :, :2]
        cost += torch.cdist(points, pixels).square_() * (1 if yaw_deg == 0 else TURNED_WEIGHT)
    places = found.of_vertices(model.template[None])[cost.argmin(1)].double().numpy()
    return (places + places[list(mp.MIRROR)] * [-1, 1, 1]) / 2


def ibug_places(places: np.ndarray) -> np.ndarray:
    """MediaPipe's nearest points, but spaced evenly along the jaw and the nose, as iBUG's are."""

    def evenly(line: np.ndarray, count: int) -> np.ndarray:
        along = np.r_[0, np.linalg.norm(np.diff(line[:, :2], axis=0), axis=1).cumsum()]
        steps = np.linspace(0, along[-1], count)
        return np.stack([np.interp(steps, along, axis) for axis in line.T], axis=1)

    ibug = places[list(mp.IBUG_68)]
    jaw = mp.FACE_OVAL[mp.FACE_OVAL.index(mp.IBUG_68[16]) : mp.FACE_OVAL.index(mp.IBUG_68[0]) + 1]
    ibug[:17] = evenly(places[list(jaw[::-1])], 17)
    ibug[27:31] = evenly(ibug[27:31], 4)
    ibug[[31, 35]] += 0.3 * (ibug[[32, 34]] - ibug[[31, 35]])
    return ibug


def onto_loop(places: np.ndarray, loop: np.ndarray, upper: tuple, lower: tuple) -> None:
    """Put two lines that share their ends on a loop's halves, keeping their spacing across."""
    loop = np.roll(loop, -loop[:, 0].argmin(), axis=0)
    turn = loop[:, 0].argmax()
    halves = [loop[: turn + 1], np.roll(loop, -1, axis=0)[turn - 1 :][::-1]]
    halves.sort(key=lambda half: -half[:, 1].mean())
    for line, half in zip((upper, lower), halves, strict=True):
        x = places[list(line), 0]
        x = half[0, 0] + np.ptp(half[:, 0]) * (x - x.min()) / np.ptp(x)
        across = np.maximum.accumulate(half[:, 0])
        places[list(line)] = np.stack([np.interp(x, across, axis) for axis in half.T], axis=1)


def main() -> None:
    model, base = build.build_head(), read_base()
    template = model.template.double().numpy()
    binding = skin.skin_part(base).binding

    # Lips are placed with the mouth open, or a point could land on the lip that it touches.
    opened = model.vertices(None, model.expression_weights({"jawOpen": 0.3})).double().numpy()

    def loop(vertex: int, shape: np.ndarray) -> np.ndarray:
        return shape[binding[:, skin.horizontal_loop(base, vertex)].argmax(axis=0)]

    places = detected_places(model)
    onto_loop(places, loop(skin.LIPS_OUTER, opened), mp.OUTER_UPPER_LIP, mp.OUTER_LOWER_LIP)
    onto_loop(places, loop(skin.LIPS_CONTACT, opened), mp.INNER_UPPER_LIP, mp.INNER_LOWER_LIP)
    onto_loop(places, loop(skin.LEFT_LID_MARGIN, template), mp.LEFT_UPPER_LID, mp.LEFT_LOWER_LID)
    places[list(mp.RIGHT_EYE)] = places[list(mp.LEFT_EYE)] * [-1, 1, 1]
    on_lips = {*mp.OUTER_LIPS, *mp.INNER_LIPS}
    # Across closed lips the renders cannot tell upper from lower, so the rows between the outer
    # and the inner line are spread over their own lip.
    for outer, inner, rows in LIP_ROWS:
        for share, row in zip((0.35, 0.7), rows, strict=True):
            for mirror in (tuple, mp.mirrored):
                ends = places[list(mirror(outer[:6]))], places[list(mirror(inner[:6]))]
                places[list(mirror(row))] = ends[0] + share * (ends[1] - ends[0])
                on_lips.update(mirror(row))

    hidden = (model.regions["mouth_interior"] + model.regions["eye_sockets"])[model.triangles]
    outer_skin = model.triangles[model.material_mask("skin") & (hidden.amax(1) == 0)].numpy()

    def embedded(point: np.ndarray, index: int) -> list[float]:
        corners = (opened if index in on_lips else template)[outer_skin]
        closest = trimesh.triangles.closest_point(corners, np.tile(point, (len(corners), 1)))
        best = np.linalg.norm(closest - point, axis=1).argmin()
        weights = trimesh.triangles.points_to_barycentric(corners[[best]], closest[[best]])[0]
        first_two = weights[:2].clip(0, 1).round(3).tolist()
        return [*outer_skin[best].tolist(), *first_two, round(1 - sum(first_two), 3)]

    rows = {
        "mediapipe": list(map(embedded, places, range(mp.POINT_COUNT))),
        "ibug68": list(map(embedded, ibug_places(places), mp.IBUG_68)),
    }
    text = json.dumps(rows, separators=(",", ":"))
    Path(build.__file__).with_name("landmarks.json").write_text(text + "\n")


LIP_ROWS = (
    (
        mp.OUTER_UPPER_LIP,
        mp.INNER_UPPER_LIP,
        ((76, 184, 74, 73, 72, 11), (62, 183, 42, 41, 38, 12)),
    ),
    (
        mp.OUTER_LOWER_LIP,
        mp.INNER_LOWER_LIP,
        ((76, 77, 90, 180, 85, 16), (62, 96, 89, 179, 86, 15)),
    ),
)

if __name__ == "__main__":
    main()
