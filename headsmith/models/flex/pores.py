"""Where pores lie: Poisson-disk samples, on a flat patch or on a surface."""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="index"

from collections.abc import Iterable

import torch
import warp as wp
from jaxtyping import Bool, Float
from torch import Tensor

from headsmith.render.kernels import launch

wp.set_module_options({"enable_backward": False})

DARTS_PER_CELL = 5
"""Places tried for each square of one pore distance. More would pack pores more regularly."""
CLEARANCE = 0.62
"""The least distance between pores, in pore distances. It is set so that, after that many darts,
the mean distance from a pore to its six nearest is one pore distance."""


@wp.func
def _bucket(x: int, y: int, z: int, count: int) -> int:
    # Steps of one in x keep neighbouring cells on one cache line.
    return (x + y * 1549 + z * 1299709) & (count - 1)


@wp.kernel
def _throw(
    darts: wp.array[wp.vec3],
    radii: wp.array[float],
    cell: float,
    first: wp.array[int],
    following: wp.array[int],
    pores: wp.array[wp.vec3],
    count: int,
    landed: wp.array[wp.bool],
) -> None:
    """One thread, as each dart depends on all before it. A bucket is a linked list of pores."""
    free = int(count)
    for index in range(darts.shape[0]):
        dart = darts[index]
        radius = radii[index]
        # Positive, so that truncation rounds down.
        place = dart / cell + wp.vec3(16384.0)
        low = wp.vec3i(place - wp.vec3(radius / cell))
        high = wp.vec3i(place + wp.vec3(radius / cell))
        clear = wp.bool(True)
        for z in range(low[2], high[2] + 1):
            for y in range(low[1], high[1] + 1):
                for x in range(low[0], high[0] + 1):
                    other = first[_bucket(x, y, z, first.shape[0])]
                    while clear and other >= 0:
                        clear = wp.length_sq(pores[other] - dart) >= radius * radius
                        other = following[other]
                if not clear:
                    break
            if not clear:
                break
        landed[index] = clear
        if clear:
            own = _bucket(int(place[0]), int(place[1]), int(place[2]), first.shape[0])
            pores[free] = dart
            following[free] = first[own]
            first[own] = free
            free += 1


class Dartboard:
    """Keeps each dart that is clear of all those kept before. It works on the CPU."""

    def __init__(self, usual_distance: float, expected_count: int) -> None:
        self._cell = 2 * CLEARANCE * usual_distance
        buckets = 1 << (2 * expected_count).bit_length()
        self._first = torch.full((buckets,), -1, dtype=torch.int32)
        self._following = torch.empty(0, dtype=torch.int32)
        self.pores: Float[Tensor, "pore 3"] = torch.empty(0, 3)

    def throw(
        self, darts: Float[Tensor, "dart 3"], pore_distances: Float[Tensor, " dart"]
    ) -> Bool[Tensor, " dart"]:
        """Which darts became pores. One with a distance of 0 always does."""
        count = len(self.pores)
        pores = torch.cat([self.pores, darts])
        following = torch.cat([self._following, self._following.new_empty(len(darts))])
        landed = torch.empty(len(darts), dtype=torch.bool)
        board = (self._cell, self._first, following, pores, count)
        launch(_throw, (1,), darts.contiguous(), CLEARANCE * pore_distances, *board, landed)
        count += int(landed.sum())
        self.pores, self._following = pores[:count], following[:count]
        return landed


def patch_pores(side: float, seed: int, layers: int = 1) -> Iterable[Float[Tensor, "pore 2"]]:
    """Each layer's pores in a square about the origin, in pore distances of the coarsest.

    A layer starts with the pores of the one before, and has half its pore distance.
    """
    generator = torch.Generator().manual_seed(seed)
    pores = torch.empty(0, 3)
    for layer in range(layers):
        distance = 0.5**layer
        cells = round((side / distance) ** 2)
        darts = side * (torch.rand(DARTS_PER_CELL * cells, 2, generator=generator) - 0.5)
        board = Dartboard(distance, cells)
        board.throw(pores, torch.zeros(len(pores)))
        board.throw(torch.nn.functional.pad(darts, (0, 1)), torch.full((len(darts),), distance))
        pores = board.pores
        yield pores[:, :2].contiguous()
