"""What is behind the head: a part of a photo, or a wall or a room out of focus."""

import colorsys

import numpy as np
from jaxtyping import UInt8
from PIL import Image, ImageDraw, ImageFilter, ImageOps

Pixels = UInt8[np.ndarray, "height width 3"]

PLAIN_SHARE = 0.3
HUES = (0.08, 0.08, 0.12, 0.27, 0.57, 0.6)
"""Of wood, walls, leaves and sky."""
SKETCH_PX = 128
PHOTO_SCALE = 2
"""A photo is kept with its shorter side at this many times the samples' size."""
LONGEST_SHAPE = 3
"""Of a panorama, only the middle is kept."""


def reduced_photo(pixels: Pixels, size: int) -> Pixels:
    height, width = pixels.shape[:2]
    side = PHOTO_SCALE * size
    shape = [
        round(side * min(each / min(height, width), LONGEST_SHAPE)) for each in (width, height)
    ]
    return np.asarray(ImageOps.fit(Image.fromarray(pixels), (shape[0], shape[1])))


def photo_background(random: np.random.Generator, photo: Pixels, size: int) -> Pixels:
    height, width = photo.shape[:2]
    side = min(height, width) * random.uniform(1 / PHOTO_SCALE, 1)
    left, top = random.uniform(0, (width - side, height - side))
    box = (left, top, min(left + side, width), min(top + side, height))
    part = Image.fromarray(photo).resize((size, size), Image.Resampling.BILINEAR, box)
    if random.random() < 0.5:
        part = ImageOps.mirror(part)
    return np.asarray(part.filter(ImageFilter.GaussianBlur(random.exponential(size / 300))))


def procedural_background(random: np.random.Generator, size: int) -> Pixels:
    hue, lightness = random.normal(random.choice(HUES), 0.05), random.uniform(0.2, 0.92)

    def colour(spread: float) -> tuple[int, ...]:
        own_hue = hue + random.normal(0, 0.05) + 0.5 * (random.random() < spread)
        own_lightness = min(max(random.normal(lightness, spread), 0.04), 0.97)
        rgb = colorsys.hls_to_rgb(own_hue % 1, own_lightness, random.beta(1.1, 6))
        return tuple(round(255 * channel) for channel in rgb)

    corners = np.array([colour(0.05) for _ in range(4)], np.uint8).reshape(2, 2, 3)
    sketch = Image.fromarray(corners).resize((SKETCH_PX,) * 2, Image.Resampling.BICUBIC)
    if random.random() > PLAIN_SHARE:
        pen, leafy = ImageDraw.Draw(sketch, "RGBA"), random.random() < 0.35
        count = int(random.integers(40, 90) if leafy else random.integers(8, 35))
        for half in np.sort(random.exponential(0.06 if leafy else 0.13, count))[::-1] * SKETCH_PX:
            centre = random.uniform(0, SKETCH_PX, 2)
            reach = 1 + half * np.exp(random.normal(0, 0.2 if leafy else 0.9, 2))
            shape = pen.ellipse if leafy else pen.rectangle
            fill = (*colour(0.22), int(random.integers(110, 256)))
            shape([*(centre - reach), *(centre + reach)], fill=fill)
        sketch = sketch.filter(ImageFilter.GaussianBlur(random.uniform(0.4, 3)))
    return np.asarray(sketch.resize((size, size), Image.Resampling.BILINEAR))
