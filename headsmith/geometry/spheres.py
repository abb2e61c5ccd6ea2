"""Spheres through points."""

import numpy as np
from jaxtyping import Float

from headsmith.geometry.triangles import Points


def sphere_through(points: Points) -> tuple[Float[np.ndarray, " 3"], float]:
    """The centre and the radius, by linear least squares."""
    centre = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(1))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())
