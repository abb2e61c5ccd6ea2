"""The little that is read from EXIF: orientation and focal length."""

import math
from collections.abc import Mapping
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

FILM_DIAGONAL_MM = math.hypot(36, 24)
CAMERA_ASPECTS = (4 / 3, 3 / 2, 16 / 9)
SENSOR_WIDTHS_MM = (6.17, 7.5, 13.2, 17.3, 22.3, 23.5, 27.9, 36.0, 43.8, 53.4)
"""Common sensors, from 1/2.3 inch to medium format."""
MM_PER_RESOLUTION_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
PLAUSIBLE_EQUIVALENT_MM = (10.0, 1200.0)


def read_exif(image: Image.Image) -> dict[int, Any]:
    """The main and the camera tags together. Damaged EXIF does not spoil a photo."""
    tags: dict[int, Any] = {}
    try:
        exif = image.getexif()
        tags.update(exif)
        return {**exif.get_ifd(IFD.Exif), **tags}
    except Exception:  # Pillow's parser raises many types on damaged data
        return tags


def focal_length_px(exif: Mapping[int, Any], width: int, height: int) -> float | None:
    """The focal length in pixels of a photo of this size, or None if EXIF leaves it in doubt.

    Editors keep EXIF when they crop, and a wrong focal length is worse than an estimated one.
    """
    long, short = max(width, height), min(width, height)
    recorded = [_positive(exif.get(tag)) for tag in (Base.ExifImageWidth, Base.ExifImageHeight)]
    recorded_long, recorded_short = (
        (max(recorded), min(recorded)) if all(recorded) else (long, short)
    )
    aspect = long / short
    if not math.isclose(aspect, recorded_long / recorded_short, rel_tol=0.01):
        return None
    if not any(math.isclose(aspect, usual, rel_tol=0.015) for usual in CAMERA_ASPECTS):
        return None

    px_per_film_mm = math.hypot(width, height) / FILM_DIAGONAL_MM
    focal = _positive(exif.get(Base.FocalLengthIn35mmFilm)) * px_per_film_mm
    if sensor_mm := _sensor_width_mm(exif, recorded_long):
        # An editor that rewrites the recorded size leaves a sensor that nobody makes.
        is_sensor = any(math.isclose(sensor_mm, mm, rel_tol=0.04) for mm in SENSOR_WIDTHS_MM)
        from_sensor = _positive(exif.get(Base.FocalLength)) * long / sensor_mm
        if focal and from_sensor and not math.isclose(focal, from_sensor, rel_tol=0.12):
            return None
        if not focal and is_sensor:
            focal = from_sensor
    shortest, longest = PLAUSIBLE_EQUIVALENT_MM
    return focal if shortest <= focal / px_per_film_mm <= longest else None


def _sensor_width_mm(exif: Mapping[int, Any], recorded_width_px: float) -> float:
    resolution = _positive(exif.get(Base.FocalPlaneXResolution))
    unit = round(_positive(exif.get(Base.FocalPlaneResolutionUnit, 2)))
    unit_mm = MM_PER_RESOLUTION_UNIT.get(unit, 0.0)
    return recorded_width_px / resolution * unit_mm if resolution else 0.0


def _positive(value: Any) -> float:
    """A tag's value, or 0, which is how EXIF itself says unknown."""
    try:
        number = float(value)
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        return 0.0
    return number if 0 < number < math.inf else 0.0
