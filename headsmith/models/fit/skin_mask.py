"""Which pixels of a crop show the head's own skin, with its brows, lips and beard."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Bool, Float
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial import ConvexHull

from headsmith.formats.srgb import LUMINANCE
from headsmith.models.fit.crop import CROP_PX, HeadCrop
from headsmith.models.fit.guide import Guide
from headsmith.models.fit.light import fit_light, usable_area
from headsmith.models.fit.sight import Sight
from headsmith.models.landmarks import topology as mp
from headsmith.render.rasterise import rasterise

MASK_PX = CROP_PX // 2
Plane = Float[np.ndarray, "size size"]
Mask = Bool[np.ndarray, "size size"]

# How far skin strays from the skin near it, in logarithms, once shading is divided out.
DARKER, BRIGHTER, TINT = 0.42, 0.7, 0.13
ROUGHER = 1.1
"""Strands make hair rougher than skin, even where it has the skin's colour."""
CHEEK_LENIENCE = 2.5
BEARD_LENIENCE = 3.0
BLEMISH_LIMIT, BLEMISH_RADIUS_MM = 9.0, 3.0
"""An island that is both stranger and wider than this is glare or a thing, not a mole."""
FRINGE_SHARE = 0.8
"""With this much hair right above it, a brow is taken to lie under a fringe."""
BURNT = 0.85
MARGIN_MM = 2.0
"""Kept clear around hair and inside the outline, where pixels are a mixture."""
FEATHER_MM = 5.0


@dataclass(frozen=True, eq=False)
class _Zones:
    """The fitted head's parts, as the crop shows them."""

    shading: Plane
    under_brows: Plane
    head: Mask
    middle: Mask
    """Nose and inner cheeks, which are nearly always skin."""
    beard: Mask
    muzzle: Mask

    @classmethod
    def of(cls, guide: Guide, crop: HeadCrop, sight: Sight) -> Self:
        usable = usable_area(guide, crop, sight, crop.uncovered * crop.person)
        light, _ = fit_light(guide, crop, sight, usable)
        landmarks, regions = guide.landmarks.mean, guide.regions
        x, y = np.abs(guide.vertices.mean[:, 0]), guide.vertices.mean[:, 1]
        beard = (y < landmarks[mp.NOSE_BASE, 1] + 0.5 * (x - 30).clip(0)) * regions["face"]
        values = [
            sight.transfer @ light[:9],
            ((landmarks[mp.RIGHT_BROW[0], 1] - y) / 10 + 0.5).clip(0, 1),
            # Ears and neck are not fitted, so the photo's pixels would land beside them.
            (1 - 3 * regions["ears"]) * (1 - regions["neck"]),
            (x < 45) * (y < landmarks[mp.RIGHT_BROW[2], 1]) * (1 - beard) * guide.bare,
            beard,
            beard * (x < 28),
            y < landmarks[mp.OUTER_UPPER_LIP[0], 1],
        ]
        shading, under_brows, *planes = _drawn(guide, sight, np.stack(values, axis=1))
        head, middle, beard, muzzle, low = (plane > 0.5 for plane in planes)
        # Below the jaw's outline there may be a collar.
        head &= ~low | ndimage.binary_dilation(_hull(crop, range(mp.POINT_COUNT)), iterations=3)
        return cls(shading, under_brows, head, middle, beard, muzzle)


def skin_mask(guide: Guide, crop: HeadCrop, sight: Sight) -> Plane:
    """From 0 on hair, clothes, hands, glasses and background to 1 well inside the skin."""
    px_per_mm = sight.px_per_mm * MASK_PX / CROP_PX
    zones, (features, brows) = _Zones.of(guide, crop, sight), _features(crop, px_per_mm)
    uncovered = (_halved(crop.uncovered) > 0.5) & ~_glare(crop, zones.middle, px_per_mm)
    # The person mask is coarse, and sometimes bites into the face itself.
    inside_mm = ndimage.distance_transform_edt(_hull(crop, range(mp.POINT_COUNT))) / px_per_mm
    allowed = zones.head & uncovered & ((inside_mm > 8) | (_halved(crop.person) > 0.5))
    plain = allowed & ~features & ~brows[0] & ~brows[1]
    strangeness = _strangeness(crop, zones.shading, zones.middle & plain, plain, px_per_mm)

    for brow in brows:
        above = np.roll(brow, -round(3 * px_per_mm), axis=0) & plain
        if not above.any() or np.mean(strangeness[above] > 1) < FRINGE_SHARE:
            features = features | brow
    chin = zones.muzzle & plain
    # The jaw may be as unlike skin as the beard around the mouth is.
    stubble = BEARD_LENIENCE * np.quantile(strangeness[chin].clip(max=50), 0.7) if chin.any() else 0
    # Hair seldom lies on the cheeks, so more is let through there.
    limit = 1 + CHEEK_LENIENCE * (inside_mm / 12 - 0.3).clip(0, 1) * zones.under_brows
    own = (strangeness < np.maximum(limit, stubble * zones.beard)) | features | zones.muzzle

    # Moles, shadows and highlights are islands; hair and background reach in from outside.
    foreign, _ = ndimage.label(~(own & allowed | ~uncovered) | ~zones.head)
    things = ndimage.binary_erosion(
        ~own & (strangeness > BLEMISH_LIMIT) & uncovered,
        iterations=max(1, round(BLEMISH_RADIUS_MM * px_per_mm)),
    )
    outside = np.isin(foreign, foreign[~zones.head | things])
    opened = ndimage.binary_opening(~outside, iterations=max(1, round(2 * px_per_mm)))
    pieces, _ = ndimage.label(opened)
    skin = np.isin(pieces, pieces[(zones.middle | features) & opened])
    soft = (ndimage.distance_transform_edt(skin) / px_per_mm - MARGIN_MM) / FEATHER_MM
    if (skin & ~uncovered).any():
        soft = np.minimum(soft, ndimage.distance_transform_edt(uncovered | ~skin) / px_per_mm / 2)
    return ndimage.gaussian_filter(soft.clip(0, 1), 0.8).astype(np.float32)


def _glare(crop: HeadCrop, middle: Mask, px_per_mm: float) -> Mask:
    """Burnt-out spots with their halos: lamps mirrored in a visor, a lens or wet skin."""
    if not middle.any():
        return middle
    white = _halved(crop.linear).min(-1)
    usual = np.median(white[middle])
    face = ndimage.binary_erosion(_hull(crop, range(mp.POINT_COUNT)), iterations=5)
    for opening in (mp.RIGHT_EYE, mp.LEFT_EYE, mp.OUTER_LIPS):
        face &= ~ndimage.binary_dilation(_hull(crop, opening), iterations=2)
    cores = ndimage.binary_opening(face & (white > max(BURNT, 5 * usual)))
    if not cores.any():
        return cores
    reach = round(25 * px_per_mm) + 1
    halos = ndimage.binary_dilation(cores, mask=face & (white > 2.5 * usual), iterations=reach)
    return ndimage.distance_transform_edt(~halos) < MARGIN_MM * px_per_mm


def _strangeness(
    crop: HeadCrop, shading: Plane, seeds: Mask, allowed: Mask, px_per_mm: float
) -> Plane:
    """How unlike the skin near it each pixel is; skin is under 1. It grows from the seeds."""
    if not seeds.any():
        return np.full(seeds.shape, np.inf)
    linear = _halved(crop.linear)
    floor = 0.06 * np.median(linear[seeds] @ LUMINANCE) + 0.002
    red, green, blue = np.moveaxis(
        np.log(ndimage.gaussian_filter(linear, (0.7, 0.7, 0)) + floor), -1, 0
    )
    fine = np.log(crop.linear @ LUMINANCE + floor)
    roughness = np.abs(fine - ndimage.gaussian_filter(fine, 1.5))
    roughness = np.log(ndimage.gaussian_filter(_halved(roughness), 1.5 * px_per_mm) + 0.008)
    looks = np.stack(
        [green - np.log(shading.clip(0.2)), green, red - green, blue - green, roughness]
    )

    usual = np.median(looks[:, seeds], axis=1)[:, None, None]
    nearby, skin = usual, seeds
    for _ in range(3):
        unlit, lit, *tints, rough = looks - nearby
        # The light is a rough estimate, so it may excuse a pixel but not condemn it.
        brightness = np.where(np.abs(unlit) < np.abs(lit), unlit, lit)
        # Shadows are redder than lit skin, and highlights paler.
        tolerance = TINT * (1 + np.abs(brightness).clip(0, 0.6))
        strange = (brightness / np.where(brightness < 0, DARKER, BRIGHTER)) ** 2
        strange += (tints[0] ** 2 + tints[1] ** 2) / tolerance**2
        strange = strange / (2.5 - 2 * rough).clip(1, 2.5) + (rough.clip(0) / ROUGHER) ** 2
        skin = allowed & (strange < 1)
        weighted = np.concatenate([(looks - usual) * skin, skin[None]]).astype(np.float32)
        sums = ndimage.uniform_filter(weighted, (1, *[round(24 * px_per_mm)] * 2))
        nearby = (
            usual
            + sums[:-1] / (sums[-1] + 0.15) * np.array([0.8, 0.8, 0.7, 0.7, 0.3])[:, None, None]
        )
    return strange


def _features(crop: HeadCrop, px_per_mm: float) -> tuple[Mask, list[Mask]]:
    """Eyes, nose and lips, which are the person's own whatever their colour; and each brow."""

    def around(*parts: tuple[int, ...]) -> Mask:
        inside = np.any([_hull(crop, part) for part in parts], axis=0)
        return ndimage.distance_transform_edt(~inside) < 3 * px_per_mm

    eye = (*mp.RIGHT_EYE, 226, 229, 231, 244, 56, 28, 27, 29, 30)
    features = around(eye, mp.mirrored(eye), (168, 129, 358, 2, 1, 4), mp.OUTER_LIPS)
    brow = (*eye, *mp.RIGHT_BROW)
    return features, [around(brow), around(mp.mirrored(brow))]


def _hull(crop: HeadCrop, indices: range | tuple[int, ...]) -> Mask:
    points = crop.landmarks[list(indices)] * MASK_PX / CROP_PX
    canvas = Image.new("1", (MASK_PX, MASK_PX))
    corners = points[ConvexHull(points, qhull_options="QJ").vertices]
    ImageDraw.Draw(canvas).polygon(corners.ravel().tolist(), fill=1)
    return np.asarray(canvas)


def _drawn(
    guide: Guide, sight: Sight, values: Float[np.ndarray, "vertex k"]
) -> Float[np.ndarray, "k size size"]:
    """Values at the vertices as pictures; 0 off the skin."""
    screen = torch.from_numpy(sight.screen).clone()
    screen[:, :2] = (screen[:, :2] + 0.5) * MASK_PX / CROP_PX - 0.5
    pixels = rasterise(screen[None], torch.from_numpy(guide.skin_triangles), (MASK_PX, MASK_PX))
    return (
        pixels.image(pixels.of_vertices(torch.from_numpy(values).float()[None]))[0]
        .permute(2, 0, 1)
        .numpy()
    )


def _halved(image: np.ndarray) -> np.ndarray:
    return (image[::2, ::2] + image[1::2, ::2] + image[::2, 1::2] + image[1::2, 1::2]) / 4
