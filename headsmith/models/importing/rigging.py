"""The built-in head's joints on an imported head, with the file's own where it has them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from headsmith.formats.head_models.contents import Rig
from headsmith.geometry.triangles import Points
from headsmith.models.head.model import HeadModel

JOINT_REACH_MM = 40.0
"""A joint that the file lacks follows the vertices within this of the nearest one."""
EYE_REACH_MM = 8.0
"""A skeleton whose eye joints lie further from the eyeballs' centres is not understood."""


def following(joints: Points, vertices: Points) -> Float[np.ndarray, "joint vertex"]:
    """Weights by which each joint follows the vertices around it."""
    distances = np.linalg.norm(vertices - joints[:, None], axis=-1)
    near = distances < distances.min(1, keepdims=True) + JOINT_REACH_MM
    return near / near.sum(1, keepdims=True)


def fits(rig: Rig, names: Sequence[str], joints: Points) -> bool:
    eyes = [name for name in rig.names if name.endswith("_eye")]
    gaps = [rig.joints[rig.names.index(name)] - joints[names.index(name)] for name in eyes]
    return bool(np.linalg.norm(gaps, axis=1).max() < EYE_REACH_MM)


def shared_out(
    builtin: HeadModel,
    names: Sequence[str],
    own: Float[np.ndarray, "vertex own_joint"],
    carried: Float[np.ndarray, "vertex joint"],
) -> Float[np.ndarray, "vertex joint"]:
    """Each of the file's weights, shared with the added joints below it as `carried` has it.

    So the file's joints move the mesh exactly as they did.
    """
    owners: list[int] = []
    for name, parent in zip(builtin.joint_names, builtin.joint_parents, strict=True):
        owners.append(names.index(name) if name in names else owners[parent])
    shares = carried + 1e-6 * np.isin(builtin.joint_names, names)
    weights = own.clip(0)[:, owners] * shares / (shares @ np.equal.outer(owners, owners))
    totals = weights.sum(1, keepdims=True)
    return np.where(totals > 0, weights / totals.clip(1e-12), carried)
