"""Whether the eyes of a bare scan are closed, and along which line.

In clay, the landmark network sees every eye as half open. But a closed eye has one deep crease
with a smooth lid above it, and an open eye has a second crease, under its upper lid.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from headsmith.geometry.triangles import Points
from headsmith.models.registration.surface import Surface
from headsmith.models.registration.views import look

UPPER_CREASE_MM = 0.75
"""A full crease above the lowest counts against a closed eye like this much of that one's depth."""
SHALLOWEST_MM = 0.15
"""A scan with no deeper crease is too smooth to tell, and its eyes are taken to be open."""
WINK_MM = 0.25
"""Both eyes share one verdict, unless each is this clearly on its own side."""

_SPAN_MM, _PICTURE_PX = 64.0, 128
_PER_MM = _PICTURE_PX / _SPAN_MM
_NARROW_MM, _WIDE_MM, _ALONG_MM, _HOLLOW_MM = 0.4, 1.3, 1.0, 4.0
_FULL_DEPTH_MM = 0.2  # of a crease, after that blurring
_SHIFTS_MM, _SHIFT_COST = np.arange(-3, 3.6, 0.5), 0.004
_BOWS_MM = np.arange(-5, -0.4, 0.5)
_OPENINGS_MM, _USUAL_OPENING_MM = np.arange(4, 11.1, 0.5), 8.0
_SHARES = np.linspace(0.12, 0.88, 20)
_ARCH = 4 * _SHARES * (1 - _SHARES)
_MIDDLE = slice(3, -3)


@dataclass(frozen=True, eq=False)
class Crease:
    """A parabola under an eye, as seen from the front."""

    curve: np.polynomial.Polynomial
    """Y for X."""
    depth_mm: float
    closure_mm: float
    """Positive speaks for a closed eye."""

    @property
    def is_clear(self) -> bool:
        return self.depth_mm > SHALLOWEST_MM


def closed_eyes(creases: list[Crease]) -> Bool[np.ndarray, " eye"]:
    closures = np.array([crease.closure_mm for crease in creases])
    if np.abs(closures).min() < WINK_MM:
        closures[:] = closures.mean()
    return closures > 0


def lowest_crease(surface: Surface, corners: Points, device: str) -> Crease:
    """That of the lower lid's edge, between about these two corners."""
    centre = corners.mean(0)
    view = look(surface, centre, np.eye(3), _SPAN_MM, _PICTURE_PX, False, device)
    narrow, wide = (
        ndimage.gaussian_filter(view.heights, (_PER_MM * width, _PER_MM * _ALONG_MM))
        for width in (_NARROW_MM, _WIDE_MM)
    )
    # Less its surroundings, so that the broad hollow under a brow is no crease.
    depths = wide - narrow
    depths -= ndimage.grey_opening(depths, (round(_HOLLOW_MM * _PER_MM), 1)).clip(0)
    depths *= ndimage.binary_erosion(view.covered, iterations=3)
    strengths = (depths / _FULL_DEPTH_MM).clip(0, 1)
    across = np.interp(_SHARES, [0, 1], corners[:, 0])

    def along(picture: np.ndarray, up: Float[np.ndarray, "*line share"]) -> np.ndarray:
        places = np.array(np.broadcast_arrays(centre[1] - up, across - centre[0]))
        return ndimage.map_coordinates(picture, places * _PER_MM + (_PICTURE_PX - 1) / 2, order=1)

    first, last, bow = (v.reshape(-1, 1) for v in np.meshgrid(_SHIFTS_MM, _SHIFTS_MM, _BOWS_MM))
    chord = np.interp(_SHARES, [0, 1], corners[:, 1])
    lines = chord + first + _SHARES * (last - first) + bow * _ARCH
    line = lines[(along(strengths, lines) - _SHIFT_COST * (first**2 + last**2)).mean(1).argmax()]
    depth_mm = float(np.median(along(depths, line)))
    above = along(strengths, line + _OPENINGS_MM[:, None] * _ARCH**0.8)[:, _MIDDLE].mean(1)
    # A crease high up may be the fold of a closed lid, so one lower down counts twice.
    against_mm = UPPER_CREASE_MM * (above.max() + above[_OPENINGS_MM <= _USUAL_OPENING_MM].max())
    curve = np.polynomial.Polynomial.fit(across, line, 2)
    return Crease(curve, depth_mm, depth_mm - max(float(against_mm), SHALLOWEST_MM))
