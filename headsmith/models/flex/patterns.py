"""Pores and furrows that the simulator would not draw, so that the detector learns no one look."""

import numpy as np
from jaxtyping import Float
from scipy import ndimage
from scipy.spatial import KDTree

from headsmith.models.flex.graph import NEIGHBOURS
from headsmith.models.flex.synthetic import Plane, log_uniform, smooth_noise, standardised

Points = Float[np.ndarray, "point 2"]

MARGIN = 2.0
"""Pore distances by which pores overhang the picture."""


def varied_pattern(distance_px: float, size: int, random: np.random.Generator) -> Plane:
    """Heights in no unit. The mean distance from a pore to its six nearest is `distance_px`."""
    fineness = 2 if distance_px < 6 else 1
    distance, side = fineness * distance_px, fineness * size
    pores = scattered_pores(side / distance + 2 * MARGIN, random) * distance + side / 2
    direction = random.uniform(0, np.pi)
    depth = _pits(pores, distance, direction, side, random)
    if distance_px > 5 and random.random() < 0.12:
        finer = scattered_pores(2 * side / distance + 2 * MARGIN, random) * distance / 2 + side / 2
        depth += random.uniform(0.1, 0.35) * _pits(finer, distance / 2, direction, side, random)
    if random.random() < 0.8:
        draw = (_net, _lines, _streaks)[random.choice(3, p=(0.45, 0.35, 0.2))]
        furrows = draw(pores, distance, direction, side, random)
        furrows *= (
            random.uniform(0.1, 1.0)
            * np.quantile(depth, 0.99)
            / (np.quantile(furrows, 0.98) + 1e-6)
        )
        depth = depth + furrows if random.random() < 0.5 else np.maximum(depth, furrows)
    return -depth.reshape(size, fineness, size, fineness).mean((1, 3)).astype(np.float32)


def scattered_pores(side: float, random: np.random.Generator) -> Points:
    """In a square about the origin, at a pore distance of 1: from a lattice to pure chance."""
    reach = 0.85 * side + 1
    if random.random() < 0.45:
        row_height, shift = (0.866, 0.5) if random.random() < 0.55 else (1.0, 0.0)
        columns, rows = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1) * 1.0
        pores = np.stack([columns + shift * (np.rint(rows - rows[0]) % 2), row_height * rows], 1)
        pores *= 1.2
        pores += random.normal(0, 1.2 * random.uniform(0, 0.3), pores.shape) + random.random(2)
    else:
        pores = _darts(1.15 * reach, random.uniform(0.15, 0.85), random)
    if random.random() < 0.2:
        pores = pores[random.random(len(pores)) > random.uniform(0, 0.15)]
    if random.random() < 0.25:
        pores[:, 0] *= random.uniform(1, 1.4)
    if random.random() < 0.75:
        pores = pores @ _turn(random.uniform(0, np.pi))
    inner = pores[np.abs(pores).max(1) < side / 2]
    pores /= KDTree(pores).query(inner, NEIGHBOURS + 1)[0][:, 1:].mean()
    return pores[np.abs(pores).max(1) < side / 2]


def _darts(reach: float, clearance: float, random: np.random.Generator) -> Points:
    """Each dart is kept unless a kept one is near. A larger clearance packs more regularly."""
    count = int((2 * reach) ** 2 * (0.9 + 5 * clearance**3))
    darts = random.uniform(-reach, reach, (count, 2))
    earlier, later = KDTree(darts).query_pairs(clearance, output_type="ndarray").T
    kept = np.ones(count, bool)
    while True:
        blocked = np.bincount(later[kept[earlier]], minlength=count) > 0
        if (kept != blocked).all():
            return darts[kept]
        kept = ~blocked


def _turn(angle: float) -> Float[np.ndarray, "2 2"]:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _summed(x: np.ndarray, y: np.ndarray, values: np.ndarray, side: int) -> Plane:
    """A picture of the values, added at whole pixels."""
    cells = y.clip(-1, side).astype(int) * (side + 2) + x.clip(-1, side).astype(int) + side + 3
    cells, values = np.broadcast_arrays(cells, values)
    sums = np.bincount(cells.ravel(), values.ravel(), (side + 2) ** 2)
    return sums.reshape(side + 2, -1)[1:-1, 1:-1]


def _pits(
    pores: Points, distance: float, direction: float, side: int, random: np.random.Generator
) -> Plane:
    """Round or long, and from pointed through Gaussian to flat-bottomed."""
    count = len(pores)
    radius = max(distance * log_uniform(random, 0.05, 0.36), 0.8)
    stretch = 1.0 if random.random() < 0.5 else random.uniform(1, 1.6)
    radii = radius * np.exp(random.uniform(0, 0.25) * random.normal(size=(count, 1, 1)))
    depths = np.exp(random.uniform(0, 0.4) * random.normal(size=(count, 1, 1)).clip(-2, 2))
    reach = int(2.2 * radius * stretch) + 2
    steps = np.arange(-reach, reach + 1)
    x, y = pores[:, 0, None, None], pores[:, 1, None, None]
    columns, rows = np.rint(x) + steps, np.rint(y) + steps[:, None]
    cosine, sine = np.cos(direction), np.sin(direction)
    along = (cosine * (columns - x) + sine * (rows - y)) / stretch
    across = (cosine * (rows - y) - sine * (columns - x)) * stretch
    squares = ((along**2 + across**2) / radii**2).astype(np.float32)
    sharpness = (0.7, 1, 1, 1, 2, 4)[random.integers(6)]
    return _summed(columns, rows, depths * np.exp(-(squares**sharpness).clip(max=30)), side)


def _grooves(starts: Points, vectors: Points, depths: np.ndarray, width: float, side: int) -> Plane:
    lengths = np.linalg.norm(vectors, axis=1)
    count = int(1.5 * lengths.mean()) + 2
    points = starts[:, None] + vectors[:, None] * ((np.arange(count) + 0.5) / count)[:, None]
    x, y = np.rint(points).T
    return ndimage.gaussian_filter(_summed(x, y, depths * lengths, side), max(width, 0.6))


def _net(
    pores: Points, distance: float, direction: float, side: int, random: np.random.Generator
) -> Plane:
    """Furrows from pore to pore, the deeper the nearer they run to the main direction."""
    ends = KDTree(pores).query(pores, NEIGHBOURS + 1)[1][:, 1:].ravel()
    starts = np.repeat(pores, NEIGHBOURS, axis=0)
    vectors = pores[ends] - starts
    nearness = np.cos(2 * (np.arctan2(vectors[:, 1], vectors[:, 0]) - direction)) - 1
    depths = np.exp(random.uniform(0, 6) * nearness) * random.uniform(0.4, 1, len(ends))
    return _grooves(starts, vectors, depths, distance * random.uniform(0.03, 0.12), side)


def _lines(
    pores: Points, distance: float, direction: float, side: int, random: np.random.Generator
) -> Plane:
    """Long furrows that pay no heed to the pores: evenly spaced, or scattered like hairs."""
    if random.random() < 0.5:
        rows, columns = np.mgrid[:side, :side]
        across = np.cos(direction) * rows - np.sin(direction) * columns
        across += (
            random.uniform(0, 0.3) * distance * smooth_noise(random, across.shape, 4 * distance)
        )
        period = max(distance * log_uniform(random, 0.4, 2.5), 2.5)
        waves = 0.5 + 0.5 * np.cos(2 * np.pi * (across / period + random.random()))
        return waves ** random.choice([1, 2, 4, 8])
    count = int(len(pores) * log_uniform(random, 0.05, 1.5)) + 1
    angles = random.normal(direction, random.uniform(0, 0.4), count)
    lengths = distance * log_uniform(random, 1, 5) * random.uniform(0.5, 1.5, (count, 1))
    vectors = lengths * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    through = pores[random.integers(len(pores), size=count)]
    through += random.integers(2) * random.normal(0, distance, (count, 2))
    width = distance * random.uniform(0.03, 0.12)
    return _grooves(through - vectors / 2, vectors, random.uniform(0.4, 1, count), width, side)


def _streaks(
    pores: Points, distance: float, direction: float, side: int, random: np.random.Generator
) -> Plane:
    """Noise that is smeared along the main direction."""
    down, right = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    along = np.cos(direction) * right + np.sin(direction) * down
    across = np.cos(direction) * down - np.sin(direction) * right
    width = 2 * np.pi * distance * log_uniform(random, 0.05, 0.25)
    gains = np.exp(-0.5 * width**2 * (across**2 + (log_uniform(random, 1, 12) * along) ** 2))
    noise = np.fft.rfft2(random.standard_normal((side, side)))
    return (standardised(np.fft.irfft2(noise * gains, (side, side))) + random.random()).clip(min=0)
