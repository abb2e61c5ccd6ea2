"""Plain things around the head: shoulders, glasses, and objects in the way."""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.topology import directed_edges
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.draws import pick
from headsmith.models.synth.noise import noise_field
from headsmith.render.scene import Finish, Scene
from headsmith.schemas.head import Vector

Points = Float[np.ndarray, "point 3"]

BODY_COLUMNS = 40
BODY_RINGS = (
    # a factor on the neck's rim, the least half-width and half-depth, the drop, the openness
    (0.86, 0, 0, -7, 0.3),
    (1.04, 0, 0, -7, 0.6),
    (1.13, 0, 0, 1, 0.65),
    (1.15, 115, 82, 20, 0.75),
    (1.15, 172, 98, 42, 0.9),
    (1.15, 208, 110, 72, 1),
    (1.15, 228, 118, 140, 1),
    (1.15, 232, 120, 420, 1),
)
OCCLUDER_ODDS = {"fingers": 4.0, "rod": 3.0, "microphone": 2.0, "cup": 1.0}


def sheet(
    grid: Float[np.ndarray, "row column 3"],
    finish: Finish,
    openness: Float[np.ndarray, "#row #column"] | float = 1.0,
    uvs: Float[np.ndarray, "row column_and_one 2"] | None = None,
) -> Scene:
    """Rows are closed rings. Seen from outside, they follow downwards and columns to the right."""
    rows, columns = grid.shape[:2]
    triangles, corners, even_uvs = _grid(rows, columns)
    return Scene(
        torch.tensor(grid.reshape(-1, 3), dtype=torch.float32),
        triangles,
        even_uvs if uvs is None else torch.from_numpy(uvs.reshape(-1, 2)[corners]).float(),
        torch.tensor(np.broadcast_to(openness, (rows, columns)).ravel(), dtype=torch.float32),
        [(finish, len(triangles))],
        torch.zeros(rows * columns),
    )


def tube(path: Points, radii_mm: Sequence[float] | float, finish: Finish, sides: int = 8) -> Scene:
    along = np.gradient(path, axis=0)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = np.cross(along, np.eye(3)[np.abs(along).max(0).argmin()])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    turns = np.arange(sides)[:, None] * 2 * np.pi / sides
    rings = np.cos(turns) * across[:, None] + np.sin(turns) * np.cross(across, along)[:, None]
    return sheet(path[:, None] + np.reshape(radii_mm, (-1, 1, 1)) * rings, finish)


def plain(colour: Vector, roughness: float, gloss: float = 1.0, skin: bool = False) -> Finish:
    return Finish(torch.tensor([[[*colour, gloss]]]).float(), roughness, translucency=float(skin))


def body(anatomy: Anatomy, posed: Float[Tensor, "vertex 3"], colour: Vector, build: float) -> Scene:
    """Shoulders of one colour, which go on from the rim of the neck."""
    rim = posed[_rim(anatomy)].numpy()
    centre = (rim.min(0) + rim.max(0)) / 2
    x, y, z = (rim - centre).T
    turns = np.linspace(-np.pi, np.pi, BODY_COLUMNS, endpoint=False)
    radius, height = (
        np.interp(turns, np.arctan2(x, z), each, period=2 * np.pi) for each in (np.hypot(x, z), y)
    )
    factor, width, depth, drop, openness = np.array(BODY_RINGS).T[..., None]
    least = 1 / np.hypot(np.sin(turns) / (build * width + 1), np.cos(turns) / (depth + 1))
    radii = np.maximum(factor * radius, least)
    grid = np.stack([radii * np.sin(turns), height - drop, radii * np.cos(turns)], axis=-1)
    texture, slopes = _cloth()
    return sheet(grid + centre, Finish(texture, 0.7, colour, slopes=slopes), openness)


def glasses(
    anatomy: Anatomy, rest: Float[Tensor, "vertex 3"], random: np.random.Generator
) -> tuple[str, Scene]:
    """Their kind, and their mesh on a head at rest. Clear lenses are left out."""
    kind = pick(random, {"wire": 4, "plastic": 5, "sunglasses": 1.2})
    ibug = anatomy.model.landmarks["ibug68"].on(rest).numpy()
    shade = random.uniform(0.1, 0.4) if kind == "wire" else random.exponential(0.025)
    red, green, blue = shade * np.array([1, 0.8, 0.6]) ** random.uniform(0, 2.5)
    frame, radius = (
        plain((red, green, blue), 0.25),
        0.8 if kind == "wire" else random.uniform(1.5, 2.6),
    )
    half_height, roundness = random.uniform(15, 22), random.uniform(0.5, 1)
    turns = np.linspace(0, 2 * np.pi, 21)
    outline = np.stack([np.cos(turns), np.sin(turns)], axis=1)
    outline = np.sign(outline) * np.abs(outline) ** roundness
    parts, inner = [], []
    for side, eye, temple in ((-1, ibug[36:42], ibug[0]), (1, ibug[42:48], ibug[16])):
        offset = abs(eye[:, 0].mean() - ibug[27, 0]) + 3
        centre = np.array([ibug[27, 0] + side * offset, eye[:, 1].mean() - 3, ibug[27, 2] + 5])
        x, y = (outline * (offset - 8, half_height)).T
        rim = centre + np.stack([x, y, -0.14 * side * x + 0.08 * y], axis=1)
        hinge, nose = (rim[1], rim[9]) if side > 0 else (rim[9], rim[1])
        wide = temple[0] + side * 2
        arm = [
            hinge,
            (hinge[0] + side * 5, hinge[1], hinge[2] - 7),
            (wide, hinge[1], temple[2] + 15),
        ]
        arm.append((wide, hinge[1] - 4, temple[2] - 28))
        parts += [tube(rim, radius, frame, 5), tube(np.array(arm), radius, frame, 5)]
        if kind == "sunglasses":
            lens = np.stack([np.broadcast_to(np.add(centre, (0, 0, 3)), rim.shape), rim])[:, :-1]
            parts.append(sheet(lens, plain((0.012, 0.011, 0.011), 0.12)))
        inner.append(nose)
    bridge = np.array([inner[0], np.add(np.mean(inner, axis=0), (0, 2, 1)), inner[1]])
    return kind, Scene.joined([*parts, tube(bridge, radius, frame, 5)])


def occluder(
    random: np.random.Generator, face: Float[np.ndarray, "68 3"], skin_colour: Vector
) -> tuple[str, Scene]:
    """Something that reaches over the face from below or from a side, in the camera's frame."""
    kind = pick(random, OCCLUDER_ODDS)
    angle = random.normal(0, 1.0 if kind in ("fingers", "rod") else 0.45)
    away = np.array([np.sin(angle), np.cos(angle), 0])
    aside = np.array([away[1], -away[0], 0])
    tip = face.mean(0) + away * random.uniform(20, 60) + aside * random.normal(0, 22)
    red, green, blue = random.uniform(0.03, 0.7) * random.uniform(0.3, 1, 3)
    finish = plain((red, green, blue), random.uniform(0.2, 0.6))

    def rod(
        start: np.ndarray, radius: float, length: float, finish: Finish, cap: float = 1
    ) -> Scene:
        steps = np.array([0, 0.08, 0.3, 0.65, 1]) * radius * cap
        steps = np.r_[steps, length - steps[::-1]]
        radii = radius * np.array([0.01, 0.4, 0.72, 0.94, 1])
        return tube(start + steps[:, None] * away, [*radii, *radii[::-1]], finish, 12)

    tip[2] = face[:, 2].min() - {"cup": 50, "microphone": 40}.get(kind, 18)
    if kind == "fingers":
        skin, count = plain(skin_colour, 0.45, 0.7, skin=True), random.integers(1, 5)
        parts = [
            rod(tip + 16 * finger * aside + (22, 6, 0, 8)[3 - finger] * away, 8.5, 120, skin)
            for finger in range(count)
        ]
        parts.append(rod(tip + 22 * aside + 75 * away, 36, 400, skin))
    elif kind == "microphone":
        parts = [rod(tip, 22, 52, plain((0.04, 0.04, 0.04), 0.6)), rod(tip, 13, 400, finish)]
    elif kind == "cup":
        parts = [rod(tip + 15 * away, 36, 300, finish, cap=0.05)]
    else:
        parts = [rod(tip - 50 * away, random.uniform(2, 9), 500, finish)]
    return kind, Scene.joined(parts)


@functools.lru_cache(maxsize=32)
def _grid(rows: int, columns: int) -> tuple[Tensor, np.ndarray, Tensor]:
    """Triangles, their corners in a grid with one more column for the seam, and even UVs."""
    row, column = (each.ravel()[:, None] for each in np.mgrid[: rows - 1, :columns])
    row = np.add(row, (0, 1, 1, 0, 1, 0)).reshape(-1, 3)
    column = np.add(column, (0, 0, 1, 0, 1, 1)).reshape(-1, 3)
    uvs = np.stack([column / columns, row / (rows - 1)], axis=-1)
    triangles = torch.from_numpy(row * columns + column % columns).int()
    return triangles, row * (columns + 1) + column, torch.from_numpy(uvs).float()


@functools.lru_cache(maxsize=2)
def _rim(anatomy: Anatomy) -> Tensor:
    """The skin's border below the mouth, or its lowest vertices if it is closed there."""
    triangles = anatomy.model.triangles[anatomy.skin].numpy()
    edges, counts = np.unique(np.sort(directed_edges(triangles)), axis=0, return_counts=True)
    border, skin = np.unique(edges[counts == 1]), np.unique(triangles)
    heights = anatomy.rest[:, 1].numpy()
    inner = anatomy.region("mouth_interior", "lips").numpy() > 0
    border = border[(heights[border] < float(anatomy.ibug[57, 1]) - 15) & ~inner[border]]
    lowest = skin[heights[skin] < heights[skin].min() + 15]
    return torch.from_numpy(border if len(border) >= 8 else lowest)


@functools.cache
def _cloth() -> tuple[Float[Tensor, "size size 4"], Float[Tensor, "size size 2"]]:
    shape = (256, 256)
    weave = (0.07 * noise_field(shape, 0.5, 1) + 0.05 * noise_field(shape, 6, 2)).exp()
    folds = torch.stack([noise_field(shape, (14, 3), 3), noise_field(shape, 7, 4)], dim=-1)
    return torch.stack([weave, weave, weave, torch.full(shape, 0.15)], dim=-1), 0.13 * folds
