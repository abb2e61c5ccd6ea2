"""Procedural wrinkle maps: the lines that most faces show, placed by the model's landmarks."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.expressions import ONE_SIDED, SIDES
from headsmith.models.tension.maps import WrinkleMaps, Wrinkles
from headsmith.schemas.tension import TensionSettings, WrinkleRecord

Line = tuple[np.ndarray, float, float]
"""Three points of a curve as seen from the front, and its depth and half-width in millimetres."""
Family = Callable[[np.ndarray, np.random.Generator], Iterator[Line]]

CURVE_POINTS = 100
LEAST_TENSION = 0.01
DARKNESS_PER_MM = 0.3
"""Light that a groove traps, as the logarithm of the albedo."""


def _forehead(ibug: np.ndarray, random: np.random.Generator) -> Iterator[Line]:
    height = ibug[24, 1] + random.uniform(7, 11)
    for _ in range(random.integers(3, 6)):
        end, arch = random.uniform(38, 54), random.uniform(0, 4)
        curve = [(-14, height), (22, height + arch), (end, height - random.uniform(0, 5))]
        yield np.array(curve), random.uniform(0.3, 0.6), 1.5
        height += random.uniform(6, 10)


def _frown(ibug: np.ndarray, random: np.random.Generator) -> Iterator[Line]:
    x, y = random.uniform(4, 7.5), ibug[22, 1]
    curve = [(x + 2, y - 11), (x - 1, y + 1), (x + random.normal(1, 1), y + random.uniform(13, 22))]
    yield np.array(curve), random.uniform(0.5, 0.9), 1.4


def _crows_feet(ibug: np.ndarray, random: np.random.Generator) -> Iterator[Line]:
    for angle in np.radians(np.linspace(-55, 25, random.integers(3, 6)) + random.normal(0, 5)):
        ray = np.array([0.75 * np.cos(angle), np.sin(angle)])
        steps = np.array([3, 12, random.uniform(18, 27)])[:, None]
        yield ibug[45] + steps * ray - [(0, 0), (0, 0), (0, 2)], random.uniform(0.2, 0.4), 0.9
    for drop in (random.uniform(5, 7), random.uniform(10, 13)):
        curve = [ibug[42] + (1, -0.6 * drop), ibug[46] - (4, drop), ibug[45] + (5, -0.8 * drop)]
        yield np.array(curve), random.uniform(0.2, 0.45), 1.1


def _smile(ibug: np.ndarray, random: np.random.Generator) -> Iterator[Line]:
    out, corner = random.uniform(4, 8), ibug[54]
    curve = [ibug[35] - corner, (out - 1, 12), (out, -random.uniform(10, 22))]
    yield corner + np.add(curve, [(3, 13), (0, 0), (0, 0)]), random.uniform(1.3, 2.2), 2.6
    curve = [(out + 8, 12), (out + 10, -3), (out + 3, -24)]
    yield corner + np.array(curve), random.uniform(0, 0.7), 1.9


def _sneer(ibug: np.ndarray, random: np.random.Generator) -> Iterator[Line]:
    yield ibug[27] + [(-7, -1), (1, 0), (9, -1)], random.uniform(0.3, 0.6), 1.1
    for step in range(3):
        curve = np.array([(2, -8), (7, -6), (13, -2)]) - (0, step * random.uniform(3.5, 4.5))
        yield ibug[27] + curve, random.uniform(0.2, 0.4), 0.9


def _pucker(ibug: np.ndarray, random: np.random.Generator) -> Iterator[Line]:
    for share in np.linspace(0.1, 0.75, 4) + random.normal(0, 0.04, 4):
        for lip, way in ((52, 1), (56, -1)):
            ray = np.array([share * 0.8, way]) * np.array([-2, 4, random.uniform(8, 12)])[:, None]
            yield ibug[lip] + share * (ibug[54] - ibug[lip]) + ray, random.uniform(0.1, 0.3), 0.8


FAMILIES: tuple[tuple[Family, dict[str, float]], ...] = (
    (_forehead, {"browInnerUp": 0.75, "browOuterUp": 0.75}),
    (_frown, {"browDown": 0.8}),
    (_crows_feet, {"eyeSquint": 0.6, "cheekSquint": 0.6, "mouthSmile": 0.6}),
    (_smile, {"mouthSmile": 0.8, "cheekSquint": 0.35}),
    (_sneer, {"noseSneer": 0.7, "browDown": 0.4}),
    (_pucker, {"mouthPucker": 0.7}),
)
"""Lines of the left side, and the expression in which they show in full."""


class Creaser:
    """Draws any number of sets of lines on one head model."""

    def __init__(self, anatomy: Anatomy) -> None:
        self._middle = anatomy.origin * torch.tensor([1, 0, 0])
        self._ibug = (anatomy.ibug - self._middle)[:, :2].numpy()
        in_front = anatomy.places[..., 2] > anatomy.ibug[0, 2] + 5
        self._front = in_front & anatomy.outside
        self._places = (anatomy.places - self._middle)[self._front][:, :2].numpy()
        self.maps = self._when_they_show(anatomy)
        """Its pictures are empty: it says at which tension each vertex has its lines."""

    def height_mm(self, seed: int) -> Float[Tensor, "size size"]:
        random, heights = np.random.default_rng(seed), np.zeros(len(self._places), np.float32)
        along = np.linspace(0, 1, CURVE_POINTS)
        for family, _ in FAMILIES:
            twin_seed = random.integers(2**32)
            for side in (-1, 1):
                for points, depth, width in family(self._ibug, np.random.default_rng(twin_seed)):
                    curve = _curve((points + random.normal(0, 0.7, (3, 2))) * (side, 1))
                    curve += random.normal(0, 0.06, curve.shape).cumsum(0)
                    low, high = curve.min(0) - 5 * width, curve.max(0) + 5 * width
                    x, y = self._places.T
                    near = np.flatnonzero(
                        (x > low[0]) & (x < high[0]) & (y > low[1]) & (y < high[1])
                    )
                    squares = (x[near, None] - curve[:, 0]) ** 2 + (
                        y[near, None] - curve[:, 1]
                    ) ** 2
                    fade = np.sin(np.pi * along[squares.argmin(1)]).clip(0) ** 0.8
                    far = squares.min(1) / width**2
                    # A groove, between the two rolls of skin that made it.
                    heights[near] += depth * fade * (0.4 * np.exp(-far / 7) - 1.4 * np.exp(-far))
        return torch.zeros(self._front.shape).masked_scatter(self._front, torch.from_numpy(heights))

    def _when_they_show(self, anatomy: Anatomy) -> WrinkleMaps:
        rig, places = anatomy.rig, (anatomy.rest - self._middle)[:, :2].numpy()
        places[:, 0] = np.abs(places[:, 0])
        gaps, drives = [], []
        for family, shapes in FAMILIES:
            lines = family(self._ibug, np.random.default_rng(0))
            points = np.concatenate([_curve(points)[::10] for points, _, _ in lines])
            gaps.append(np.linalg.norm(places[:, None] - points, axis=-1).min(1))
            sided = {
                name if name in ONE_SIDED else name + side: weight
                for name, weight in shapes.items()
                for side in SIDES
            }
            drives.append(anatomy.weights(sided))
        own, weights = (np.argmin(gaps, 0), np.arange(len(places))), torch.stack(drives)
        motion = torch.tensordot(weights, rig.broad_motions, 1).numpy()[own]
        compressed, expanded = (
            Wrinkles(None, np.zeros((1, 1)), tension.numpy()[own].clip(LEAST_TENSION), motion)
            for tension in rig.tension(weights, TensionSettings())
        )
        return WrinkleMaps(
            compressed, expanded, WrinkleRecord(model=rig.model.name, source="grafted")
        )


def _curve(points: Float[np.ndarray, "3 2"]) -> Float[np.ndarray, "point 2"]:
    """The parabola through three points."""
    along = np.linspace(-1, 1, CURVE_POINTS)[:, None]
    start, middle, end = points
    return middle + along * (end - start) / 2 + along**2 * ((start + end) / 2 - middle)
