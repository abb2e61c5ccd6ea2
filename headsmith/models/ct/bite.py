"""The plane between the upper and the lower teeth, and the streaks that their fillings cast."""

import itertools

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from headsmith.formats.volumes.grid import METAL_HU
from headsmith.models.ct.head_volume import HeadVolume
from headsmith.models.ct.masks import Mask, grown, shrunk

INCISORS_Z, LIPS_Y = 98.0, -28.0
_ARCH_X, _ARCH_Z = np.arange(-33, 34, 1.5), np.arange(54, 116, 1.5)
_LEVELS = np.arange(-65.0, 25.0)
_HEIGHTS_MM, _RISES, _ROLLS = range(-14, 15), np.linspace(-0.1, 0.4, 11), np.linspace(-0.1, 0.1, 5)
_USUAL_RISE = 0.15
_ENAMEL_HU, _CROWN_MM, _GAP_MM = 1300, 7, 4
_TOOTH_HU = 1000
_STREAK_MM, _GLARE_MM = 15, 12


def height_over_bite(head: HeadVolume) -> Float[np.ndarray, "i j k"]:
    """The plane crosses the least bone, in a dip if there is one, with enamel on both sides."""
    values = head.sample(_ARCH_X, _LEVELS, _ARCH_Z).clip(200) - 200

    def on_both_sides(measure: np.ndarray, reach: int, combine: np.ufunc) -> np.ndarray:
        sides = ([np.roll(measure, s * k, 1) for k in range(1, reach + 1)] for s in (1, -1))
        return np.minimum(*(combine.reduce(side) for side in sides))

    dip = (on_both_sides(values, _GAP_MM, np.maximum) - values).clip(0)
    enamel = on_both_sides((values + 200 - _ENAMEL_HU).clip(0), _CROWN_MM, np.add) / _CROWN_MM
    # In the middle of a wide gap, if there is one.
    nearness = ndimage.uniform_filter1d(values, 2 * _CROWN_MM + 1, axis=1) / 20
    costs = values + nearness - dip - 3 * enamel
    across, along = np.indices((len(_ARCH_X), len(_ARCH_Z)), sparse=True)

    def plane(x: np.ndarray, z: np.ndarray, height: float, rise: float, roll: float) -> np.ndarray:
        return LIPS_Y + height + rise * (INCISORS_Z - z) + roll * x

    def cost(choice: tuple[float, float, float]) -> float:
        levels = np.rint(plane(_ARCH_X[across], _ARCH_Z[along], *choice) - _LEVELS[0]).astype(int)
        unusual = (choice[0] / 10) ** 2 + ((choice[1] - _USUAL_RISE) / 0.2) ** 2
        return float(costs[across, levels, along].mean() + 10 * (unusual + (choice[2] / 0.1) ** 2))

    height, rise, roll = min(itertools.product(_HEIGHTS_MM, _RISES, _ROLLS), key=cost)
    x, y, z = head.xyz
    return y - plane(x, z, height, float(rise), float(roll))


def without_streaks(head: HeadVolume, bone: Mask, height: Float[np.ndarray, "i j k"]) -> Mask:
    """In slices through metal, bone must be solid or go on in the clean slices on both sides."""
    x, _, z = head.xyz
    metal = (head.values >= METAL_HU) & (np.abs(height) < _STREAK_MM) & (np.abs(x) < 45) & (z > 40)
    if not metal.any():
        return bone
    axis = int(np.abs(head.volume.to_world[2, :3]).argmax())
    bone = bone.copy()
    slices, values = np.moveaxis(bone, axis, 0), np.moveaxis(head.values, axis, 0)
    blur = 1 + round(max(head.volume.source_spacing_mm))
    metal = np.moveaxis(metal, axis, 0)
    spoilt = ndimage.binary_dilation(metal.any((1, 2)), iterations=blur)
    for (run,) in ndimage.find_objects(ndimage.label(spoilt)[0]):
        ends = max(run.start - 1, 0), min(run.stop, len(slices) - 1)
        reach = min(1 + (run.stop - run.start) // 3, 4)
        below, above = (grown(slices[end][None], reach) for end in ends)
        dense = values[run] > _TOOTH_HU
        # Further from the metal, no streak is as bright as the ramus's thin cortex.
        solid = grown(shrunk(dense, 1) | dense & ~grown(metal[run], _GLARE_MM), 2)
        slices[run] &= solid | (below & above)
    return bone
