"""Whether lips that the network sets slightly apart really are.

It leaves a millimetre between any closed lips, and up to six between full ones.
"""

import numpy as np
from scipy import ndimage

from headsmith.models.landmarks import topology
from headsmith.models.landmarks.crops import Points, Pyramid, Square, direction

_CROP_PX = 128
_CROP_PER_MOUTH = 1.2
# Lengths are shares of the mouth's width, which is about 50 mm.
_WIDEST_DOUBTED = 0.16
_WIDEST_UNPROVEN = 0.07  # a wider gap is closed only between full lips, in a photo with colour
_FULL_LIPS = 0.4  # from the top of the upper to the bottom of the lower
_SEAM = 0.05  # the shadow between closed lips is this wide
_TEETH_BRIGHTER, _TEETH_PALER = 0.15, 0.05  # than either lip, in logarithms
_CAVITY_SHARE = 0.4  # of the darker lip's brightness


def close_lips(pyramid: Pyramid, points: Points) -> Points:
    """The points, with the inner lips together if neither teeth nor a cavity lie between them."""
    uppers, lowers = np.array(topology.INNER_LIP_PAIRS).T
    right, left = points[[topology.OUTER_UPPER_LIP[0], topology.OUTER_UPPER_LIP[-1]]]
    width = max(float(np.linalg.norm(left - right)), 1)
    gap = np.linalg.norm(points[uppers] - points[lowers], axis=1).max() / width
    if gap > _WIDEST_DOUBTED:
        return points

    x, y = points[list(topology.INNER_LIPS)].mean(0)
    square = Square(x, y, _CROP_PER_MOUTH * width, direction(right, left))
    pixels = np.asarray(pyramid.crop(square, _CROP_PX), float) + 8
    green, redness = np.log([pixels[..., 1], pixels[..., 0] / pixels[..., 1]])

    def across(plane: np.ndarray) -> tuple[list[float], np.ndarray]:
        """Each lip's value, and the values from one to the other, in the mouth's middle."""
        tops, bottoms = np.array(topology.OUTER_LIP_PAIRS).T
        lines = points[np.array([tops, uppers, lowers, bottoms])[:, 2:-2]]
        places = square.to_shares(np.linspace(lines[:-1], lines[1:], 16, axis=1))
        values = ndimage.map_coordinates(plane, places.T[::-1] * _CROP_PX - 0.5, order=1)
        upper, inside, lower = np.median(values, axis=0).T
        return [np.median(upper), np.median(lower)], inside

    (lips, inside), (lip_redness, inner_redness) = across(green), across(redness)
    paler = (inner_redness < min(lip_redness) - _TEETH_PALER) & (inside > min(lips) - 0.2)
    cavity = np.mean(inside < min(lips) + np.log(_CAVITY_SHARE)) * gap > _SEAM
    if cavity or paler.any() or inside.max() > max(lips) + _TEETH_BRIGHTER:
        return points
    proven = np.linalg.norm(points[0] - points[17]) > _FULL_LIPS * width and redness.std() > 0.01
    if gap > _WIDEST_UNPROVEN and not proven:
        return points
    closed = points.copy()
    closed[uppers] = closed[lowers] = (points[uppers] + points[lowers]) / 2
    return closed
