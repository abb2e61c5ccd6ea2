"""Errors of 2D landmarks and of normals (Raman et al. 2022, section 5 and appendix B).

Landmarks are the iBUG 68, with NaN for a point that has no label. Errors are in percent, and are
NaN for a face whose labels do not allow them.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float

from headsmith.errors import InputError

Faces = Float[np.ndarray, "*face 68 2"]
Errors = Float[np.ndarray, "*face"]

OUTER_EYE_CORNERS = (36, 45)
LIDS = ((36, 37, 38, 39), (36, 41, 40, 39), (45, 44, 43, 42), (45, 46, 47, 42))
"""From the outer corner to the inner: right upper, right lower, left upper, left lower."""
FAILURE_PERCENT = 10.0
"""300-W counts a face as failed above this NME."""
CLOSED = 0.1
"""An eye is closed if its labelled opening is below this share of its width. Open is about 0.3."""
TINY = 1e-12


def as_ibug(
    label: Float[np.ndarray, "point 2"], points: Mapping[int, int] | None, option: str = "--points"
) -> Float[np.ndarray, "68 2"]:
    """`points` gives the label's own number for iBUG's, and `option` is how users set it."""
    if points:
        if max(points.values()) >= len(label):
            raise InputError(f"it has {len(label)} points, and {option} needs more")
        label, own = np.full((68, 2), np.nan), label
        label[list(points)] = own[list(points.values())]
    elif len(label) != 68:
        raise InputError(f"it has {len(label)} points, not 68: match them with {option}")
    if not np.linalg.norm(np.subtract(*label[list(OUTER_EYE_CORNERS)])) > 0:
        raise InputError("it lacks the outer eye corners, 36 and 45, whose distance is the ruler")
    return label


def normalised_mean_error(found: Faces, truth: Faces) -> Errors:
    """NME: the mean distance over the labelled points, by that between the outer eye corners."""
    right, left = (truth[..., corner, :] for corner in OUTER_EYE_CORNERS)
    distances = np.linalg.norm(found - truth, axis=-1)
    return _percent(known_mean(distances, -1), np.linalg.norm(left - right, axis=-1))


def failure_rate(errors: Errors) -> float:
    return float(100 * known_mean(np.where(np.isnan(errors), np.nan, errors > FAILURE_PERCENT)))


def eyelid_error(found: Faces, truth: Faces) -> Errors:
    """The mean distance from each lid's points to the true lid, by the labels' box's diagonal."""
    distances = [polyline_distance(found[..., lid, :], truth[..., lid, :]) for lid in LIDS]
    return _percent(known_mean(np.concatenate(distances, -1), -1), box_diagonal(truth))


def eye_opening_error(
    found: Faces, truth: Faces, closed: Bool[np.ndarray, "*face 2"] | None = None
) -> Errors:
    """How far the closed eyes are found to be open, by the labels' box's diagonal.

    `closed` is for the right eye and the left, by default as the labels have them.
    """
    closed = closed_eyes(truth) if closed is None else closed
    openings = np.where(closed, eye_openings(found), np.nan)
    return _percent(known_mean(openings, -1), box_diagonal(truth))


def eye_openings(points: Faces) -> Float[np.ndarray, "*face 2"]:
    """Between the lids' middles, across the line of the corners: closed lids may be staggered."""
    middles = points[..., np.array(LIDS)[:, 1:3], :].mean(-2)
    gaps, axes = middles[..., ::2, :] - middles[..., 1::2, :], _eye_axes(points)
    areas = np.abs(gaps[..., 0] * axes[..., 1] - gaps[..., 1] * axes[..., 0])
    return areas / np.linalg.norm(axes, axis=-1).clip(TINY)


def closed_eyes(points: Faces) -> Bool[np.ndarray, "*face 2"]:
    return eye_openings(points) < CLOSED * np.linalg.norm(_eye_axes(points), axis=-1)


def polyline_distance(
    points: Float[np.ndarray, "*face point 2"], line: Float[np.ndarray, "*face corner 2"]
) -> Float[np.ndarray, "*face point"]:
    along = np.diff(line, axis=-2)[..., None, :, :]
    offsets = points[..., None, :] - line[..., None, :-1, :]
    shares = (offsets * along).sum(-1) / (along * along).sum(-1).clip(TINY)
    return np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * along, axis=-1).min(-1)


def box_diagonal(points: Float[np.ndarray, "*face point 2"]) -> Errors:
    extent = np.fmax.reduce(points, axis=-2) - np.fmin.reduce(points, axis=-2)
    return np.linalg.norm(extent, axis=-1)


def angular_errors(
    found: Float[np.ndarray, "*pixel 3"], truth: Float[np.ndarray, "*pixel 3"]
) -> Float[np.ndarray, "*pixel"]:
    """In degrees, between vectors of any length."""
    across = np.linalg.norm(np.cross(found, truth), axis=-1)
    return np.degrees(np.arctan2(across, (found * truth).sum(-1)))


def known_mean(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """`np.nanmean`, without its warning where every value is NaN."""
    counts = (~np.isnan(values)).sum(axis)
    return np.nansum(values, axis) / np.where(counts > 0, counts, np.nan)


def _eye_axes(points: Faces) -> Float[np.ndarray, "*face 2 2"]:
    outer, inner = (points[..., np.array(LIDS)[::2, end], :] for end in (0, -1))
    return (inner - outer).astype(float)


def _percent(lengths: np.ndarray, rulers: np.ndarray) -> np.ndarray:
    return 100 * lengths / np.where(rulers > 0, rulers, np.nan)
