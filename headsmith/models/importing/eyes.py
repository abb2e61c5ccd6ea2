"""An imported head's eyeballs: their UVs, and lids that close over them."""

import numpy as np
from jaxtyping import Float

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import Points, Triangles, unit
from headsmith.models.head.eyeballs import texture_radius

BLINK_FACTORS = (0.5, 1.8)
"""The bounds on what a carried blink is scaled by to close these lids."""
LID_THICKNESS_MM = 1.0
"""Skin that lies this far over the eyeball at rest comes no nearer in an expression."""
_REACH = 1.5  # in radii: skin further away is in no danger


def eye_uvs(ball: Points) -> Float[np.ndarray, "vertex 2"]:
    """In the built-in eye texture, whose iris then has its true width, seen from the front."""
    arms = ball - (ball.max(0) + ball.min(0)) / 2
    across = np.hypot(arms[:, 0], arms[:, 1])
    polar = np.arcsin((across / (np.ptp(ball[:, :2], axis=0).mean() / 2)).clip(max=1))
    polar = np.where(arms[:, 2] > 0, polar, np.pi - polar)
    return 0.5 + arms[:, :2] * [1, -1] * (texture_radius(polar) / across.clip(1e-9))[:, None]


def closing(blink: Points, skin: Points, lids: Points, lid_offsets: Points) -> Points:
    """The blink, scaled along the eye so that the lids meet.

    `lids` are pairs of an upper and a lower point, one after the other.
    """
    (upper, lower), (drop, rise) = (
        each.reshape(-1, 2, 3).swapaxes(0, 1) for each in (lids, lid_offsets)
    )
    gaps, travels = (upper - lower)[:, 1].clip(1e-3), (rise - drop)[:, 1].clip(1e-3)
    line = np.polynomial.Polynomial.fit(upper[:, 0], gaps / travels, 2, w=travels)
    across = skin[:, 0].clip(upper[:, 0].min(), upper[:, 0].max())
    return blink * line(across).clip(*BLINK_FACTORS)[:, None]


def over_eyeball(
    offsets: Float[np.ndarray, "shape vertex 3"], skin: Points, ball: Points, triangles: Triangles
) -> Float[np.ndarray, "shape vertex 3"]:
    """The skin's offsets, with none that takes it into the eyeball, whose mesh is given."""
    own = ball[np.unique(triangles)]
    centre, radius = (own.max(0) + own.min(0)) / 2, np.ptp(own, axis=0).max() / 2
    index = MeshIndex(ball - centre, triangles)

    def clearance(arms: Points) -> Float[np.ndarray, " vertex"]:
        # From outside, since a ray from the centre would stop at the iris.
        surface = 2 * radius - index.cast(2 * radius * unit(arms), -unit(arms)).distances
        return np.linalg.norm(arms, axis=1) - surface.clip(0)

    near = np.flatnonzero(np.linalg.norm(skin - centre, axis=1) < _REACH * radius)
    least, offsets = clearance(skin[near] - centre).clip(max=LID_THICKNESS_MM), offsets.copy()
    for shape in offsets:
        arms = skin[near] + shape[near] - centre
        shape[near] += unit(arms) * (least - clearance(arms)).clip(0)[:, None]
    return offsets
