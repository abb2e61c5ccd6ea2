"""A simulated camera: from a displacement map to a photograph of skin.

The ranges are our guesses at what portraits hold, and are wide on purpose.
"""

import io

import numpy as np
from jaxtyping import Float, UInt8
from PIL import Image
from scipy import ndimage

from headsmith.formats.images import jpeg_bytes
from headsmith.formats.srgb import linear_to_bytes

Plane = Float[np.ndarray, "height width"]

SKIN_TONES = np.array([[0.72, 0.50, 0.42], [0.07, 0.035, 0.025]])
"""The lightest and the darkest, in linear light."""
CONTRAST = (0.03, 0.25)
"""The standard deviation that the relief gives the light, as a share of its mean.
Dark skin starts higher, or its pores would be lost between two grey levels."""
MOTTLE = 1.0
"""The most that blotches of pigment vary the light, as a share of that."""
SPOTTED_SHARE = 0.45
SPOTS_PER_MM2 = (0.01, 0.15)
"""Of stubble, moles and blackheads, which are not to be counted as pores."""
PLAIN_SHARE = 0.25
"""Of the pictures: skin without pigment under light from all sides, so that dark is deep."""
BLUR_PX = (0.0, 1.5)
NOISE_SHARE = (0.03, 1.2)
"""Of the contrast that the relief has in the picture before blur."""
JPEG_QUALITIES = (50, 98)


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def standardised(plane: Plane) -> Plane:
    return (plane - plane.mean()) / (plane.std() + 1e-12)


def smooth_noise(random: np.random.Generator, shape: tuple[int, ...], grain_px: float) -> Plane:
    """Blotches of about that size, with a variance of about 1."""
    rows, columns = (int(side / grain_px) + 3 for side in shape)
    knots = Image.fromarray(random.standard_normal((rows, columns), dtype=np.float32))
    box = (1, 1, 1 + shape[1] / grain_px, 1 + shape[0] / grain_px)
    return 1.2 * np.asarray(knots.resize((shape[1], shape[0]), Image.Resampling.BICUBIC, box))


def photograph(
    displacement_mm: Plane,
    mm_per_pixel: float,
    seed: int,
    blur_px: float | None = None,
    noise: float | None = None,
    jpeg_quality: int | None = None,
) -> UInt8[np.ndarray, "height width 3"]:
    """sRGB, with a random skin tone, pigment and light. What is None is drawn at random too.

    `blur_px` and `noise`, in levels of 255, are standard deviations. A quality of 0 is no JPEG.
    """
    random = np.random.default_rng(seed)
    shape = displacement_mm.shape
    darkness = random.random()
    contrast = log_uniform(random, CONTRAST[0] * (1 + 1.5 * darkness), CONTRAST[1])
    shading, glints = _lit(displacement_mm.astype(np.float32), mm_per_pixel, random)
    pigment = MOTTLE * random.random() ** 2 * _mottle(random, shape, mm_per_pixel)
    if random.random() < SPOTTED_SHARE:
        pigment -= _spots(random, shape, mm_per_pixel)
    broad = random.uniform(0, 0.12) * smooth_noise(random, shape, max(shape) / 1.5)
    if random.random() < PLAIN_SHARE:
        shading, glints, pigment = standardised(displacement_mm), 0 * glints, 0 * pigment
        broad *= random.integers(2)
    light = np.exp(contrast * (shading + pigment) + broad)
    tone = SKIN_TONES[0] ** (1 - darkness) * SKIN_TONES[1] ** darkness
    tone *= np.exp(random.normal(0, 0.05, 3) + random.uniform(-0.3, 0.1))
    shine = contrast * tone.mean() * glints

    # All are drawn, so that one seed shows the same skin whichever of them are given.
    drawn_blur = random.uniform(*BLUR_PX) * random.random() ** 0.5
    drawn_noise = log_uniform(random, *NOISE_SHARE) * contrast / 2.2 * 255 * tone[1] ** (1 / 2.2)
    drawn_quality = int(random.integers(*JPEG_QUALITIES)) * (random.random() < 0.6)
    blur_px = drawn_blur if blur_px is None else blur_px
    light, shine = (ndimage.gaussian_filter(plane, blur_px) for plane in (light, shine))
    pixels = linear_to_bytes(light[..., None] * tone.astype(np.float32) + shine[..., None])
    grain = random.standard_normal((*shape, 4), dtype=np.float32)
    grain = 0.8 * grain[..., :1] + 0.6 * grain[..., 1:]
    pixels = (pixels + (drawn_noise if noise is None else noise) * grain + 0.5).clip(0, 255)
    pixels = pixels.astype(np.uint8)
    quality = drawn_quality if jpeg_quality is None else jpeg_quality
    return np.array(Image.open(io.BytesIO(jpeg_bytes(pixels, quality)))) if quality else pixels


def _lit(height_mm: Plane, mm_per_pixel: float, random: np.random.Generator) -> tuple[Plane, Plane]:
    """The diffuse light, with a variance of 1, and the glints."""
    down, right = np.gradient(height_mm)
    azimuth = random.uniform(0, 2 * np.pi)
    facing = standardised(float(np.cos(azimuth)) * right + float(np.sin(azimuth)) * down)
    # Pits are dark under any light, and a light from the side adds a bright wall and a dark one.
    sidelight = random.random() ** 2 * 0.8
    shading = (1 - sidelight) * standardised(height_mm) + sidelight * facing
    scattered = ndimage.gaussian_filter(shading, random.uniform(0.05, 0.2) / mm_per_pixel)
    shading = standardised(shading + random.uniform(0, 1) * scattered)

    steepness = np.hypot(down, right)
    flat = np.exp(-((steepness / (steepness.mean() + 1e-12)) ** 2))
    oiliness = random.uniform(0, 2.5) * (random.random() < 0.35)
    return shading, oiliness * flat * np.exp(0.7 * shading.clip(max=1.5) - 0.5)


def _mottle(random: np.random.Generator, shape: tuple[int, ...], mm_per_pixel: float) -> Plane:
    """Blotches of several sizes, and dark freckles."""
    grains_px = [log_uniform(random, low, 3 * low) / mm_per_pixel for low in (0.15, 0.5, 1.5)]
    fine, middling, coarse = (smooth_noise(random, shape, max(grain, 1)) for grain in grains_px)
    freckles = (middling - 1.5).clip(min=0) * random.uniform(0, 6)
    return 0.6 * fine + 0.7 * middling + 1.2 * coarse - freckles


def _spots(random: np.random.Generator, shape: tuple[int, ...], mm_per_pixel: float) -> Plane:
    """Dark marks of two sizes, mostly faint and a few strong."""
    spots = np.zeros(shape, np.float32)
    area_mm2 = spots.size * mm_per_pixel**2
    for least_mm, share in ((0.06, 1.0), (0.15, 0.3)):
        count = random.poisson(share * log_uniform(random, *SPOTS_PER_MM2) * area_mm2)
        marks = np.zeros(shape, np.float32)
        marks.flat[random.integers(spots.size, size=count)] = random.exponential(1, count)
        radii_px = np.maximum(least_mm * random.uniform(1, 2.5, 2) / mm_per_pixel, 0.5)
        darkness = random.uniform(0.5, 3.5) * 2 * np.pi * float(radii_px.prod())
        spots += darkness * ndimage.gaussian_filter(marks, radii_px, truncate=3)
    return spots
