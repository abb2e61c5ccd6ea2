"""Scalp hair: paint on the skin's texture, and a textured shell that gives it an outline."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from scipy import ndimage
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.geometry.ramps import smoothstep
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.draws import pick
from headsmith.models.synth.noise import noise_field, somewhere
from headsmith.models.synth.props import sheet
from headsmith.models.synth.staging import vector
from headsmith.render.scene import Finish, Scene
from headsmith.schemas.head import Vector

HAIRLINE = (
    # degrees round from the nose, millimetres above the eyes, and how far it recedes with age
    (0, 70, 16),
    (18, 70, 24),
    (34, 64, 34),
    (46, 47, 24),
    (56, 24, 6),
    (66, 10, 0),
    (73, -14, 0),
    (82, -18, 0),
    (86, 10, 0),
    (104, 10, 0),
    (114, -12, 0),
    (128, -48, 0),
    (180, -62, 0),
)
COLOURS = {
    # linear RGB, then its odds on dark and on light skin
    "black": ((0.012, 0.01, 0.009), 80, 14),
    "dark brown": ((0.035, 0.021, 0.014), 18, 36),
    "brown": ((0.09, 0.05, 0.027), 2, 26),
    "blond": ((0.27, 0.18, 0.09), 0.5, 19),
    "red": ((0.16, 0.058, 0.024), 0.5, 5),
}
GREY = (0.3, 0.29, 0.28)
STYLE_ODDS = {
    False: {"bald": 1.0, "cropped": 5.0, "short": 32.0, "bob": 24.0, "long": 38.0},
    True: {"bald": 8.0, "cropped": 20.0, "short": 67.0, "bob": 3.0, "long": 2.0},
}
"""Without and with a beard."""
WEAVES = {
    # the blur of strands and of locks, each along and across, and the roughness
    "straight": ((14, 0.5), (35, 2.6), 0.33),
    "tousled": ((2.2, 0.5), (4, 1.3), 0.5),
    "curly": ((0.9, 0.7), (2.2, 2.2), 0.55),
}
COLUMNS, ROWS = 132, 20
DOME_STATIONS, DROP_STATIONS, DROP_MM = 16, 30, 300.0
"""The skull is measured from the crown to its widest, and then straight down."""
WIDEST_MM = 25.0
"""Above the eyes."""


@dataclass(frozen=True)
class Hairdo:
    style: str
    colour_name: str
    colour: Vector
    weave: str
    fringe: bool
    recession: float
    volume_mm: float
    length_mm: float
    """Below the eyes."""
    parting_deg: float

    def hairline_mm(self, turns_deg: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        turns, heights, recessions = np.array(HAIRLINE).T
        return np.interp(np.abs(turns_deg), turns, heights + self.recession * recessions)


def draw_hairdo(random: np.random.Generator, fairness: float, age: float, bearded: bool) -> Hairdo:
    """`fairness` of skin and brows, and `age`, go from 0 to 1."""
    odds = {name: dark + fairness * (light - dark) for name, (_, dark, light) in COLOURS.items()}
    name, style = pick(random, odds), pick(random, STYLE_ODDS[bearded])
    colour = np.array(COLOURS[name][0]) * np.exp(random.normal(0, 0.2))
    if random.random() < 1.2 * (age - 0.55):
        name, colour = "grey", colour + random.uniform(0.3, 1) * (GREY - colour)
    curly, hangs = random.random() < 0.6 - 0.5 * fairness, style in ("bob", "long")
    volume = random.uniform(9, 17) + curly * random.exponential(6)
    return Hairdo(
        style=style,
        colour_name=name,
        colour=vector(colour, 4),
        weave="curly" if curly else "straight" if hangs or random.random() < 0.2 else "tousled",
        fringe=bool(hangs and not curly and random.random() < 0.13),
        recession=round(random.normal(-0.05, 0.2) + (not hangs) * age * random.random(), 2),
        volume_mm=round(min(volume, 32), 1),
        length_mm=round(random.uniform(55, 115) if style == "bob" else random.uniform(140, 230)),
        parting_deg=round(random.normal(0, 16)),
    )


class Barber:
    """Hair for one head model."""

    def __init__(self, anatomy: Anatomy) -> None:
        self._origin, size = anatomy.origin.numpy(), anatomy.size
        x, self._heights, z = (anatomy.places - anatomy.origin).unbind(-1)
        self._degrees = torch.atan2(x, z).rad2deg().abs().round().long()
        self._grows = (1 - 2 * anatomy.painted(anatomy.region("ears"))).clamp(min=0)
        self._grows *= anatomy.outside
        scale = size / 384
        self._wisps = noise_field((size, size), (1.2 * scale, 0.5), 11)
        self._turns = np.linspace(-np.pi, np.pi, COLUMNS, endpoint=False)
        self._skull = self._measured(anatomy)
        self._maps = {weave: _strands(weave, size) for weave in WEAVES}

    def painted(
        self, hairdo: Hairdo, random: np.random.Generator
    ) -> tuple[Float[Tensor, "size size"], Float[Tensor, "size size"]]:
        """How much of each texel is hair, and a factor on its colour there."""
        wisps = somewhere(self._wisps, random)
        hairline = torch.from_numpy(hairdo.hairline_mm(np.arange(181))).float()
        inside = self._heights - hairline.take(self._degrees) + 1.8 * wisps
        density = {"bald": 0.12, "cropped": 0.85}.get(hairdo.style, 1)
        return smoothstep(inside, -7, 7) * self._grows * density, (0.3 * wisps).exp_()

    def shell(self, hairdo: Hairdo, random: np.random.Generator) -> Scene | None:
        """On the mean head. At a hairline it sinks into the painted scalp."""
        if hairdo.style in ("bald", "cropped"):
            return None
        hem, loose = self._hem(hairdo, random)
        radius, height, length = self._down_to(hem)
        to_hem = length[-1] - length
        top = smoothstep(height, 0, 70)
        hangs = hairdo.style in ("bob", "long")
        over_ears = 19 * smoothstep(np.abs(np.degrees(self._turns)), 58, 90)
        volume = hairdo.volume_mm * (0.4 + 0.6 * top) + hangs * over_ears * (1 - top)
        sunk = (1 - loose) * (1 - smoothstep(to_hem, -4, 26) ** 0.7)
        lumps = _ripples(random, (7.0, 1.3) if hairdo.weave == "straight" else (0.9, 0.9))
        lumps = lumps * smoothstep(length, 0, 40) * (0.3 + 0.045 * hairdo.volume_mm)
        parted = np.exp(-(((np.degrees(self._turns) - hairdo.parting_deg) / 7) ** 2))
        thickness = (volume + lumps) * (1 - 1.1 * sunk) * (1 - 0.4 * hangs * parted * top)
        thickness *= 1 - 0.6 * loose * smoothstep(height, 5, 30) * smoothstep(to_hem, 40, 0)

        rise = np.clip(height - WIDEST_MM, 0, None)
        grown = 1 + thickness / np.hypot(radius, rise)
        radius, height = radius * grown, height + rise * (grown - 1)
        if hangs:
            taper = 1 - random.uniform(0, 0.22) * smoothstep(height, -20, -150)
            radius = np.maximum(radius, taper * np.maximum.accumulate(radius - lumps) + lumps)
        grid = np.stack([radius * np.sin(self._turns), height, radius * np.cos(self._turns)], -1)

        uvs, roots = _flow(grid, hairdo, length, random)
        texture, slopes = self._maps[hairdo.weave]
        finish = Finish(texture, WEAVES[hairdo.weave][2], hairdo.colour, slopes=slopes)
        openness = np.clip(0.85 + 0.1 * lumps - 0.6 * roots, 0.15, 1)
        return sheet(grid + self._origin, finish, openness, np.concatenate([uvs, uvs[:, :1]], 1))

    def _hem(self, hairdo: Hairdo, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For each column, the height at which it ends, and how far it lies loose there."""
        degrees = np.degrees(self._turns)
        hem, loose = hairdo.hairline_mm(degrees) + 4, np.zeros(COLUMNS)
        ragged = random.standard_normal(COLUMNS)
        if hairdo.style in ("bob", "long"):
            start = random.uniform(46, 62)
            sweep = np.abs(degrees - hairdo.parting_deg * smoothstep(np.abs(degrees), 70, 20))
            hem = np.minimum(hem, hem.max() + 4 - 52 * (sweep / start) ** 1.6)
            falls = smoothstep(np.abs(degrees), start - 3, start + 14)
            hem += falls * (5 * ragged - hairdo.length_mm - hem)
            loose = smoothstep(sweep, 8, 45)
        if hairdo.fringe:
            front = smoothstep(np.abs(degrees), 58, 38)
            fringe = random.uniform(30, 44) + degrees * random.normal(0, 0.2) + 1.2 * ragged
            hem += front * np.minimum(fringe.clip(24) - hem, 0)
            loose = np.maximum(loose, front)
        return hem, loose

    def _down_to(self, hem: np.ndarray) -> Float[np.ndarray, "3 row column"]:
        """Radius, height and length from the crown, at rows that are spread as far as the hem."""
        heights, columns = self._skull[1], np.arange(COLUMNS)
        last = np.clip((heights > hem).sum(0) - 1, 0, len(heights) - 2)
        above, below = heights[last, columns], heights[last + 1, columns]
        end = last + np.clip((above - hem) / np.maximum(above - below, 1e-3), 0, 0.999)
        stations = np.linspace(0, 1, ROWS)[:, None] * end
        whole, part = stations.astype(int), stations % 1
        return (
            self._skull[:, whole, columns] * (1 - part) + self._skull[:, whole + 1, columns] * part
        )

    def _measured(self, anatomy: Anatomy) -> Float[np.ndarray, "3 station column"]:
        """The mean head without its ears, as `_down_to` gives it."""
        points = (anatomy.places - anatomy.origin)[self._grows > 0.9].numpy() - (0, WIDEST_MM, 0)
        points = points[:: max(1, len(points) // 30_000)]
        polar = np.linspace(0, np.pi / 2, DOME_STATIONS)
        ring = np.r_[np.sin(polar), np.ones(DROP_STATIONS)][:, None]
        rise = np.r_[np.cos(polar), np.zeros(DROP_STATIONS)][:, None]
        drop = np.r_[0 * polar, np.linspace(0, DROP_MM, DROP_STATIONS + 1)[1:]][:, None]
        # A point above the widest is known by its direction, and one below by turn and height.
        below = np.clip(points[:, 1], None, 0)[:, None] * (0, 1, 0)
        reaches = np.linalg.norm(points - below, axis=1)
        tree = KDTree((points - below) / reaches[:, None] + below / 80)
        wanted = (ring * np.sin(self._turns), rise - drop / 80, ring * np.cos(self._turns))
        reach = reaches[tree.query(np.stack(np.broadcast_arrays(*wanted), axis=-1))[1]]
        reach = ndimage.gaussian_filter(reach, (0.7, 1.5), mode=("nearest", "wrap"))
        radius, height = reach * ring, reach * rise - drop + WIDEST_MM
        steps = np.hypot(*np.diff([radius, height], axis=1, prepend=[radius[:1], height[:1]]))
        return np.stack([radius, height, steps.cumsum(0)])


def _ripples(random: np.random.Generator, blur: tuple[float, float]) -> np.ndarray:
    field = ndimage.gaussian_filter(random.standard_normal((ROWS, COLUMNS)), blur, mode="wrap")
    return field / field.std()


def _flow(
    grid: np.ndarray, hairdo: Hairdo, length: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """UVs in which strands run down the texture, and how near each point is to a parting."""
    x, y, z = grid.transpose(2, 0, 1)
    if hairdo.fringe or hairdo.weave == "curly":
        across, along, roots = 95 * np.abs(np.arctan2(x, z)) + 0.1 * x, length, 0 * x
    else:
        # From a parting that runs from the forehead to the crown, and all round from there.
        aside, ahead = x - 1.3 * hairdo.parting_deg, z + 25
        reach = np.hypot(aside, 0.8 * (y.max() - y))
        across = np.where(ahead > 0, ahead, 85 * np.arctan2(ahead, reach)) + 0.12 * x
        across -= smoothstep(ahead, 0, 130) * (0.45 * y.clip(20) + 0.35 * np.abs(aside))
        along = np.hypot(reach, ahead.clip(max=0))
        roots = np.exp(-((aside / 5) ** 2)) * (ahead > 0)
    sway = random.uniform(0.4, 1.4) * _ripples(random, (1.5, 6.0))
    return np.stack([(across + sway) / 600, along / 300], axis=-1) + random.random(2), roots


def _strands(weave: str, size: int) -> tuple[Tensor, Tensor]:
    """A finish's texture and slopes: 600 mm across the strands, and 300 mm along them."""
    shape, scale = (size * 2 // 3, 2 * size), size / 384
    (fine_along, fine_across), (along, across), _ = WEAVES[weave]
    strands = noise_field(shape, (fine_along * scale, fine_across * scale**0.5), 12)
    clumps = noise_field(shape, (along * scale, across * scale), 13)
    shade = (0.36 * strands + 0.22 * clumps - 0.08).exp()
    texture = torch.stack([shade, shade, shade, shade**2 * (0.2 if weave == "curly" else 0.4)], -1)
    slopes = [0.2 * strands.roll(1, 1) + 0.2 * clumps.roll(3, 1), 0.18 * clumps.roll(40, 1)]
    return texture, torch.stack(slopes, dim=-1)
