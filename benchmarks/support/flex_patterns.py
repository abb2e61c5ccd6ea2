"""Pictures of pores with a known spacing and direction, and of sensor noise.

Nothing here uses the package, so that recovery is judged on skin that it did not draw.
"""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import Delaunay, KDTree

LAYOUTS = ("poisson", "hexagonal", "square")
FURROWS = ("links", "lines", "streaks", "dashes", "stripes", "ovals")
"""Joining the pores, ruled at random, filtered noise, scattered, a sine wave, or only long pits."""
NOISES = ("white", "grey", "demosaiced", "blurred", "jpeg", "camera", "enlarged", "dark")
TONES = np.array([[0.88, 0.70, 0.60], [0.72, 0.52, 0.40], [0.42, 0.28, 0.21]])


@dataclass(frozen=True)
class Pattern:
    pixels: np.ndarray
    mm_per_pixel: float
    pore_distance_mm: float
    direction_deg: float


def _pores(layout: str, reach: float, rng: np.random.Generator) -> np.ndarray:
    """Points about 1 apart, out to `reach` from the origin along each axis."""
    if layout == "poisson":
        darts = rng.uniform(-reach, reach, (int(rng.uniform(12, 50) * reach**2), 2))
        tree, clear = KDTree(darts), np.ones(len(darts), bool)
        for index in range(len(darts)):
            if clear[index]:
                clear[tree.query_ball_point(darts[index], 0.65)] = False
                clear[index] = True
        return darts[clear]
    steps = np.arange(-int(2 * reach), int(2 * reach))
    column, row = (axis.ravel() for axis in np.meshgrid(steps, steps))
    grid = column + 0.5 * (row % 2) + 0.866j * row if layout == "hexagonal" else column + 1j * row
    grid = grid * np.exp(1j * rng.uniform(0, np.pi))
    points = np.stack([grid.real, grid.imag], 1)
    points += rng.normal(0, rng.uniform(0.08, 0.18), points.shape)
    return points[np.abs(points).max(1) < reach]


def _splat(points: np.ndarray, weights: np.ndarray, size: int, width: float) -> np.ndarray:
    """Gaussians of height `weights` at `points`, which are pixels right and up from the centre."""
    axis = np.arange(size) - (size - 1) / 2
    columns = np.exp(-0.5 * ((axis - points[:, :1]) / width) ** 2)
    rows = np.exp(-0.5 * ((-axis - points[:, 1:]) / width) ** 2)
    return (rows.T * weights).astype(np.float32) @ columns.astype(np.float32)


def _furrows(
    kind: str, pores: np.ndarray, angle: float, spacing: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    along = np.array([np.cos(angle), np.sin(angle)])
    width = max(0.6, spacing * rng.uniform(0.06, 0.1))
    if kind == "streaks":
        up, right = np.meshgrid(-np.fft.fftfreq(size), np.fft.fftfreq(size), indexing="ij")
        lengthwise, across = right * along[0] + up * along[1], up * along[0] - right * along[1]
        gain = np.exp(-20 * ((lengthwise * 1.5 * spacing) ** 2 + (across * width) ** 2))
        field = np.fft.ifft2(np.fft.fft2(rng.normal(size=(size, size))) * gain).real
        return 0.35 * field / field.std()
    up, right = np.meshgrid(-np.arange(size), np.arange(size), indexing="ij")
    across = up * along[0] - right * along[1]
    if kind == "stripes":
        return 0.5 * np.sin(2 * np.pi * across / (spacing * rng.uniform(0.6, 1.6)))
    if kind == "lines":
        gaps = spacing * rng.uniform(0.6, 2.0, int(4 * size / spacing))
        places = gaps.cumsum() - 2 * size
        nearest = KDTree(places[:, None]).query(across.reshape(-1, 1))[0].reshape(size, size)
        return np.exp(-0.5 * (nearest / width) ** 2)
    if kind == "links":
        triangles = Delaunay(pores).simplices
        pairs = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        starts, steps = pores[pairs[:, 0]], pores[pairs[:, 1]] - pores[pairs[:, 0]]
        off = np.arccos(np.abs(steps @ along / np.hypot(*steps.T)).clip(0, 1))
        depths = np.exp(-((off / 0.4) ** 2)) * (np.hypot(*steps.T) < 2 * spacing)
    else:
        turns = angle + rng.normal(0, 0.15, len(pores) // 2)
        steps = np.stack([np.cos(turns), np.sin(turns)], 1) * spacing * 2
        starts = rng.uniform(-0.6, 0.6, steps.shape) * size
        depths = rng.uniform(0.5, 1, len(steps))
    starts, steps, depths = (own[depths > 0.05] for own in (starts, steps, depths))
    shares = (np.arange(20) + 0.5) / 20
    points = (starts[:, None] + shares[:, None] * steps[:, None]).reshape(-1, 2)
    return _splat(points, (depths * np.hypot(*steps.T) / (50 * width)).repeat(20), size, width)


def pore_pattern(
    seed: int, blur_mm: float = 0, noise: float = 0, side_mm: float = 16, shaded: bool | None = None
) -> Pattern:
    """Pits and furrows, either dark or lit from one side. `noise` is in grey levels of 255."""
    rng = np.random.default_rng(seed)
    distance_mm, direction_deg = 0.5 * 3.6 ** rng.random(), rng.uniform(0, 180)
    mm_per_pixel = float(rng.uniform(0.06, min(0.14, distance_mm / 6)))
    size, spacing = round(side_mm / mm_per_pixel), distance_mm / mm_per_pixel
    pores = _pores(LAYOUTS[seed // len(FURROWS) % 3], 0.5 * size / spacing + 3, rng) * spacing
    inside = pores[np.abs(pores).max(1) < size / 2]
    true_px = KDTree(pores).query(inside, range(2, 8))[0].mean()
    width = max(0.7, spacing * rng.uniform(0.09, 0.2))
    pits = rng.uniform(rng.uniform(0.5, 1), 1, len(pores))
    kind, angle = FURROWS[seed % len(FURROWS)], np.deg2rad(direction_deg)
    if kind == "ovals":
        step = width * rng.uniform(0.8, 1.3) * np.array([np.cos(angle), np.sin(angle)])
        depth = sum(_splat(pores + k * step, pits / 2, size, 0.85 * width) for k in (-1, 0, 1))
    else:
        furrows = _furrows(kind, pores, angle, spacing, size, rng)
        depth = _splat(pores, pits, size, width) + rng.uniform(0.25, 0.6) * furrows
    light = -depth
    if seed % 5 < 2 if shaded is None else shaded:
        turn, (down, right) = rng.uniform(0, 2 * np.pi), np.gradient(depth)
        light = rng.uniform(0.2, 0.7) * light + width * (np.cos(turn) * right + np.sin(turn) * down)
    blotches = ndimage.gaussian_filter(rng.normal(size=depth.shape), 2 / mm_per_pixel)
    light = 1 + rng.uniform(0.15, 0.3) * light + 0.02 * blotches / blotches.std()
    light = ndimage.gaussian_filter(light, blur_mm / mm_per_pixel)
    levels = 255 * light[..., None] * TONES[rng.integers(3)]
    levels += noise * rng.normal(size=(size, size, 1))
    return Pattern(_bytes(levels), mm_per_pixel, true_px * mm_per_pixel, direction_deg)


def sensor_noise(kind: str, seed: int, size: int = 128) -> np.ndarray:
    """A photo of a blank, skin-coloured card."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(size, size, 1 if kind == "grey" else 3))
    if kind in ("demosaiced", "camera"):
        row, column = np.indices((size, size)) % 2
        sites = np.stack([row + column == 0, row + column == 1, row + column == 2], -1)
        tent = np.outer([1, 2, 1], [1, 2, 1])[..., None] / 4
        noise = ndimage.convolve(noise * sites, tent, mode="mirror") / sites.mean((0, 1)) / 4
    if kind == "blurred":
        noise = ndimage.gaussian_filter(noise, rng.uniform(0.6, 3), axes=(0, 1))
    if kind == "camera":
        noise += noise - ndimage.gaussian_filter(noise, 1.5, axes=(0, 1))
    if kind == "enlarged":
        zoom = rng.uniform(1.3, 3)
        noise = ndimage.zoom(noise, (zoom, zoom, 1), order=1)[:size, :size]
    tone = TONES[seed % 3] * (12 if kind == "dark" else 255)
    pixels = _bytes(tone + rng.uniform(1.5, 12) * noise / noise.std())
    if kind in ("jpeg", "camera"):
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, "JPEG", quality=int(rng.integers(40, 95)))
        return np.array(Image.open(file))
    return pixels


def _bytes(levels: np.ndarray) -> np.ndarray:
    return levels.round().clip(0, 255).astype(np.uint8)
