"""The user's cleaned copy of a neutral scan, checked against the raw one."""

import numpy as np
from PIL import Image
from scipy.stats import rankdata

from headsmith.errors import InputError
from headsmith.models.tension.maps import Albedo, Skin

COMPARED_PX = 128
LEAST_OVERLAP = 0.5
"""Of the raw scan's valid texels, a cleaned copy in the same frame covers more than this."""
LEAST_LIKENESS = 0.5
"""A retouched map correlates with its original above this, and one in another layout does not."""


def with_retouched_albedo(raw: Skin, picture: np.ndarray) -> Skin:
    """`picture` is the baked albedo, painted over at any size."""
    if raw.albedo is None:
        raise InputError("the scan has no colour that it could be a copy of")
    is_square = picture.shape[0] == picture.shape[1]
    if not is_square or _likeness(raw.albedo, picture, _valid(raw)) < LEAST_LIKENESS:
        raise InputError(
            "it is not a retouched copy of the scan's baked albedo.png. A texture in the scan's "
            "own layout needs a copy of the scan that uses it"
        )
    return Skin(_resized(picture, len(raw.albedo)), raw.displacement_mm, raw.valid)


def checked_copy(raw: Skin, cleaned: Skin) -> Skin:
    """`cleaned` was baked on the raw scan's registration."""
    if (_valid(raw) & _valid(cleaned)).sum() < LEAST_OVERLAP * _valid(raw).sum():
        raise InputError("it does not lie on the raw scan: export it in the same frame and units")
    return (
        cleaned
        if cleaned.albedo is not None
        else Skin(raw.albedo, cleaned.displacement_mm, cleaned.valid)
    )


def _likeness(albedo: Albedo, other: Albedo, valid: np.ndarray) -> float:
    """By ranks, so that a change of tone counts for nothing and a removed beard for little."""
    first, second = (
        rankdata(_resized(each, COMPARED_PX)[valid].sum(1)) for each in (albedo, other)
    )
    if len(first) < 2 or not (first.std() and second.std()):
        return float(np.array_equal(first, second))
    return float(np.corrcoef(first, second)[0, 1])


def _valid(skin: Skin) -> np.ndarray:
    assert skin.valid is not None
    return _resized(skin.valid.astype(np.float32), COMPARED_PX) > 0.5


def _resized(pixels: np.ndarray, size: int) -> np.ndarray:
    return np.array(Image.fromarray(pixels).resize((size, size), Image.Resampling.BICUBIC))
