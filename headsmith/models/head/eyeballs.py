"""The built-in head's eyeballs, and their texture."""

import functools

import numpy as np
from jaxtyping import Float, UInt8
from scipy import sparse

from headsmith.formats.srgb import linear_to_bytes
from headsmith.models.head.makehuman import BASE_VERTEX_COUNT, MakeHumanBase, Part

IRIS_DIAMETER_MM = 11.7
"""The visible width of an adult's iris, which varies by about 0.5 mm between people."""
EYEBALL_RADIUS_MM = 15.0
"""That of MakeHuman's lids and sockets; a real eyeball's is 12."""

RING_ANGLES_DEG = (8, 16, 23, 32, 43, 56, 72, 92, 120, 150)
SEGMENTS = 20


def eyeballs_part(base: MakeHumanBase) -> Part:
    """Right eye, then left, each with its pupil's vertex first. They share one texture."""
    polar = np.radians(np.r_[0, np.repeat(RING_ANGLES_DEG, SEGMENTS)])
    turn = np.r_[0, np.tile(np.arange(SEGMENTS), len(RING_ANGLES_DEG))] * 2 * np.pi / SEGMENTS
    around = np.stack([np.cos(turn), np.sin(turn)], axis=1)
    sphere = np.c_[around * np.sin(polar)[:, None], np.cos(polar)]
    uvs = 0.5 + around * [1, -1] * texture_radius(polar)[:, None]

    rings = 1 + np.arange(len(polar) - 1).reshape(-1, SEGMENTS)
    after = np.roll(rings, -1, axis=1)
    triangles = np.concatenate(
        [
            np.stack([np.zeros_like(rings[0]), rings[0], after[0]], -1),
            np.stack([rings[:-1], rings[1:], after[1:]], -1).reshape(-1, 3),
            np.stack([rings[:-1], after[1:], after[:-1]], -1).reshape(-1, 3),
        ]
    )

    binding = np.zeros((2, len(sphere), BASE_VERTEX_COUNT))
    for rows, side in zip(binding, "rl", strict=True):
        helper = base.group_vertices(f"helper-{side}-eye")
        guide = base.vertices_mm[helper] - base.vertices_mm[helper].mean(0)
        rows[:, helper] = EYEBALL_RADIUS_MM * sphere @ np.linalg.pinv(guide) + 1 / len(helper)
    left = np.repeat([0.0, 1.0], len(sphere))
    return Part(
        binding=sparse.csr_array(binding.reshape(-1, BASE_VERTEX_COUNT)),
        rest_offsets_mm=np.zeros((len(left), 3)),
        triangles=np.concatenate([triangles, triangles + len(sphere)]),
        corner_uvs=np.tile(uvs[triangles], (2, 1, 1)),
        regions={"right_eye": 1 - left, "left_eye": left},
    )


def eye_texture(
    iris_colour: Float[np.ndarray, " 3"],
    eyeball_radius_mm: float = EYEBALL_RADIUS_MM,
    size: int = 512,
    whiteness: float = 1.0,
) -> UInt8[np.ndarray, "size size 3"]:
    """An eye whose iris has this mean linear colour. Its fibres and veins are invented."""
    sine, turn, upwards = _eye_grid(size)
    radius = sine * np.float32(eyeball_radius_mm / (IRIS_DIAMETER_MM / 2))
    random = np.random.default_rng(0)

    def streaks(around: int, outwards: float) -> np.ndarray:
        noise = random.standard_normal((16, around)).astype(np.float32)
        return _wrapped(noise, radius * outwards, turn * around)

    def step(start: float, end: float) -> np.ndarray:
        share = ((radius - start) / (end - start)).clip(0, 1)
        return share * share * (3 - 2 * share)

    def planes(*colour: float) -> np.ndarray:
        return np.array(colour, np.float32)[:, None, None]

    fibres = np.exp(0.22 * streaks(150, 3) + 0.16 * streaks(40, 5))
    fibres *= (1.15 - 0.65 * step(0.78, 1.0)) * (0.8 + 0.2 * step(0.35, 0.55))
    veins = (streaks(90, 2.5) - 0.9).clip(0, 1) * step(1.3, 2.3)
    sclera = planes(0.62, 0.57, 0.53) - step(1.3, 2.5) * planes(0.12, 0.22, 0.22)
    sclera *= (1 - veins * planes(0.08, 0.3, 0.3)) * float(whiteness) ** planes(0.9, 1, 1.15)
    colour = 0.004 + (planes(*iris_colour) * fibres - 0.004) * step(0.3, 0.36)
    # Viewers cast no shadows, so those of the upper lid and of the eye's corners are painted on.
    shade = (1 - 0.45 * ((upwards * radius - 0.1) / 0.8).clip(0, 1)) * (1 - 0.4 * step(1.2, 2.4))
    return np.dstack([*linear_to_bytes(shade * (colour + (sclera - colour) * step(0.92, 1.1)))])


@functools.lru_cache(maxsize=2)
def _eye_grid(size: int) -> Float[np.ndarray, "3 size size"]:
    """At each texel: the sine of the angle from the pupil, the turn around it, and its sine."""
    y, x = (np.mgrid[:size, :size] + 0.5) / size - 0.5
    polar = np.pi * (2 * np.hypot(x, y)).clip(max=1) ** (4 / 3)
    turn = np.arctan2(y, x)
    planes = [np.sin(polar.clip(max=np.pi / 2)), turn / (2 * np.pi) + 0.5, -np.sin(turn)]
    return np.array(planes, np.float32)


def _wrapped(noise: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Bilinear in a pattern that repeats. SciPy's `map_coordinates` is slower at it."""
    reach = (0, int(rows.max()) + 2), (0, int(columns.max()) + 2)
    tiled = np.pad(noise, reach, "wrap")
    top, left = np.floor(rows), np.floor(columns)
    first, across = (top * tiled.shape[1] + left).astype(np.intp), columns - left
    upper, lower = (
        tiled.take(own) * (1 - across) + tiled.take(own + 1) * across
        for own in (first, first + tiled.shape[1])
    )
    return upper + (lower - upper) * (rows - top)


def texture_radius(polar: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Distance from the texture's centre; the power gives the iris more texels than the back."""
    return 0.5 * (polar / np.pi) ** (3 / 4)
