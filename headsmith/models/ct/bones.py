"""Cranium and mandible among a head's voxels, parted at the teeth, the condyles and the atlas.

Places are on the mean head, and leave room for people who differ from it by a centimetre or more.
They only say where a bone surely is: the borders come from the volume, by a minimum cut.
"""

import numpy as np
from scipy import ndimage

from headsmith.errors import InputError
from headsmith.models.ct.bite import height_over_bite, without_streaks
from headsmith.models.ct.cuts import minimum_cut
from headsmith.models.ct.head_volume import HeadVolume
from headsmith.models.ct.masks import Mask, box_around, grown, largest, pieces, shrunk
from headsmith.models.ct.skin import without_airways

BONE_HU = 250
_SURE_HU = 500
"""Contrast in the vessels stays below it."""
_OVERBITE_MM = 5
_EYES_Y = 38
_LEAST_CRANIUM_MM3, _LEAST_MANDIBLE_MM3 = 40_000, 3000
_USUAL_OPISTHION = (2.0, -28.0)  # y and z
_CONDYLE_OVER_ATLAS_MM, _OPISTHION_OVER_ATLAS_MM = 23.0, 5.0
_ATLAS_DOUBT_MM = 14
_ATLAS_PULL = 0.004  # for each millimetre from the joint's expected level


def find_bones(head: HeadVolume, body: Mask) -> tuple[Mask, Mask | None]:
    """The cranium, and the mandible unless the volume ends above its body."""
    _, y, z = head.xyz
    bone = (head.values > BONE_HU) & shrunk(body, 1) | (head.values > 2 * _SURE_HU) & body
    height = height_over_bite(head)
    thin_walls = (z > 50) & (height > 2 * _OVERBITE_MM)
    bone &= grown(bone & (head.values > _SURE_HU), 3) | thin_walls
    bone = without_streaks(head, bone, height)

    mandible = _mandible(head, bone, height)
    top = None if mandible is None else float(y[mandible & (z < 35)].max(initial=-np.inf))
    cranium = _cranium(head, bone if mandible is None else bone & ~mandible, top)
    if cranium.sum() < _LEAST_CRANIUM_MM3:
        raise InputError("it shows a head but no skull: its values may be windowed or rescaled")
    if mandible is None:
        return _solid(cranium, 1), None
    mandible = _solid(mandible, 2) & ~cranium
    return largest(_solid(cranium, 1) & ~mandible), largest(mandible, share=0.3)


def _mandible(head: HeadVolume, bone: Mask, height: np.ndarray) -> Mask | None:
    x, y, z = head.xyz
    side = np.abs(x)
    throat = (side < 24) & (z < 48) | (z < 2)
    below = bone & (height < -_OVERBITE_MM) & (y > -125) & ~throat & (z > 22)
    labels, sizes = pieces(below)
    # Both halves, if it is broken or the volume ends above the chin.
    forward = np.bincount(labels[below & (z > 55)], minlength=len(sizes))
    if forward.max() < _LEAST_MANDIBLE_MM3:
        return None
    body = (forward > 0.3 * forward.max())[labels]
    upper_jaw = (height > _OVERBITE_MM) & ((side < 30) & (z > 55) | (z > 78))
    others = (y > _EYES_Y) | upper_jaw | throat & (z < 48) & ((side < 24) | (z < -10))
    # Among the teeth, a cut along the bite is the likeliest.
    among_teeth = (side < 34) & (z > 50)
    cost = np.where(among_teeth, 0.2 + (height.clip(-6, 6) / 4) ** 2, np.float32(1))
    return largest(minimum_cut(head.values, bone, body, others, cost=cost), share=0.3)


def _cranium(head: HeadVolume, bone: Mask, condyles_y: float | None) -> Mask:
    x, y, z = head.xyz
    side = np.abs(x)
    back_y, back_z = _opisthion(head)
    joint_y = back_y - _OPISTHION_OVER_ATLAS_MM
    if condyles_y is not None and abs(condyles_y - _CONDYLE_OVER_ATLAS_MM - joint_y) < 15:
        joint_y = (joint_y + condyles_y - _CONDYLE_OVER_ATLAS_MM) / 2
    over = y - np.float32(joint_y)
    behind_throat = z < back_z + 58
    column = (side < 30) & behind_throat & (z > back_z)
    neck = behind_throat & (over < -_ATLAS_DOUBT_MM - 10 * ~column) | (y < -60)
    skull = (over > _ATLAS_DOUBT_MM) | ~behind_throat & (over > 0)
    pull = column * np.float32(_ATLAS_PULL) * over
    return largest(minimum_cut(head.values, bone, skull, neck, pull))


def _opisthion(head: HeadVolume) -> tuple[float, float]:
    """The back edge of the foramen magnum, where the occipital bone ends in the middle plane."""
    ys, zs = np.arange(-25.0, 60), np.arange(-115.0, -5)
    middle = head.sample(np.arange(-3.0, 4), ys, zs).mean(0)
    labels, count = ndimage.label(middle > BONE_HU + 100, np.ones((3, 3)))
    votes = np.bincount(labels[ys > 25][:, zs < -45].ravel(), minlength=count + 1)[1:]
    if not votes.any():
        return _USUAL_OPISTHION
    rows, columns = np.nonzero(labels == votes.argmax() + 1)
    end = np.argmax(columns - 0.5 * rows)
    found = float(ys[rows[end]]), float(zs[columns[end]])
    return found if np.abs(np.subtract(found, _USUAL_OPISTHION)).max() < 22 else _USUAL_OPISTHION


def _solid(bone: Mask, radius: int) -> Mask:
    """With its marrow and its air cells."""
    box, solid = box_around(bone, 4 * radius), bone.copy()
    solid[box] = without_airways(bone[box], radius)
    return solid
