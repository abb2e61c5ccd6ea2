"""Takes moles, freckles, stubble and glints out of a picture, and leaves its lines."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from headsmith.models.wrinkles.planes import Plane, blurred, ramp

DIRECTIONS = 16
STRIDES_PX = (1, 2, 4, 7, 12)
"""Taken one after another, they span 27 texels: about 6 mm. What is shorter every way is a spot."""
FAINT, CLEAR = 0.06, 0.14
"""Spots of less log contrast stay, or a faint line that bends would pass for a row of them."""


def without_spots(brightness: Plane) -> Plane:
    """Each spot takes the brightness of the skin around it."""
    brightness = brightness + _dark_spots(brightness)
    return brightness - _dark_spots(-brightness)


def _dark_spots(plane: Plane) -> Plane:
    """A morphological closing by a short segment fills a spot, but not a line along it."""
    smooth = blurred(plane[None], 0.7)[0]
    closed = torch.full_like(plane, torch.inf)
    for direction in range(DIRECTIONS):
        turn = direction * math.pi / DIRECTIONS
        shifts = [(round(px * math.sin(turn)), round(px * math.cos(turn))) for px in STRIDES_PX]
        widened = _swept(smooth, shifts, torch.maximum)
        back = [(-rows, -columns) for rows, columns in shifts]
        torch.minimum(closed, _swept(widened, back, torch.minimum), out=closed)
    depth = closed - smooth
    return (closed - plane) * ramp(2 * blurred(depth[None], 1.0)[0], FAINT, CLEAR)


def _swept(
    plane: Plane, shifts: list[tuple[int, int]], pick: Callable[[Tensor, Tensor], Tensor]
) -> Plane:
    for shift in shifts:
        plane = pick(plane, plane.roll(shift, (0, 1)))
    return plane
