"""Skull landmarks from the bone's shape, near where the face expects them."""

import numpy as np
from jaxtyping import Float

from headsmith.geometry.triangles import Points, unit
from headsmith.models.ct.target import Cloud

_PEAKS: dict[str, tuple[tuple[float, float, float], float]] = {
    "condyle": ((0, 1, -0.2), 14),
    "coronoid": ((0, 1, 0.3), 14),
    "gonion": ((0.3, -1, -1), 16),
    "menton": ((0, -1, 0.4), 10),
    "mastoid": ((0.3, -1, 0), 12),
    "rhinion": ((0, 0, 1), 9),
    "nasospinale": ((0, 0.3, 1), 7),
}
"""The way that each sticks out, on the left of the head, and how far off it may be, in mm."""
_SOFTNESS_MM = 1.0
_MOST_SPREAD_MM = 7.0
_MIDLINE_MM = 3.0
_LEAST_POINTS = 10


def find_landmarks(
    expected: dict[str, Float[np.ndarray, " 3"]], template: Cloud, bone: Cloud
) -> dict[str, Float[np.ndarray, " 3"]]:
    """Those that are peaks of the bone. All is in the model's frame, the template roughly aligned.

    The same search runs on the template, and the landmark moves as the peak does. So it does not
    matter where on its peak a template has put a landmark.
    """
    found = {}
    for name, place in expected.items():
        kind, _, side = name.partition("_")
        if kind in _PEAKS:
            direction, reach_mm = _PEAKS[kind]
            towards = unit(np.multiply(direction, [-1 if side == "right" else 1, 1, 1]))
            ours, theirs = (_peak(c, place, towards, reach_mm, not side) for c in (template, bone))
            if ours is not None and theirs is not None:
                found[name] = place + theirs - ours
    return found


def _peak(
    cloud: Cloud, near: Points, towards: Points, reach_mm: float, on_midline: bool
) -> Float[np.ndarray, " 3"] | None:
    """None where the bone is missing, is flat, or goes on rising out of reach."""
    arms = cloud.points - near
    gaps = np.linalg.norm(arms, axis=1)
    within = gaps < reach_mm
    if within.sum() < _LEAST_POINTS:
        return None
    arms, heights = arms[within], arms[within] @ towards
    weights = cloud.areas_mm2[within] * np.exp((heights - heights.max()) / _SOFTNESS_MM)
    if on_midline:
        weights *= np.exp(-((arms[:, 0] / _MIDLINE_MM) ** 2) / 2)
    peak = np.average(arms, axis=0, weights=weights)
    spread = np.sqrt(np.average(((arms - peak) ** 2).sum(1), weights=weights))
    is_clear = spread < _MOST_SPREAD_MM and np.linalg.norm(peak) < 0.8 * reach_mm
    return near + peak if is_clear else None
