"""Google's GNM head, from the arrays of its `.npz` file."""

from collections.abc import Mapping

import numpy as np

from headsmith.formats.head_models.contents import (
    ForeignModel,
    Rig,
    check_shape_count,
    checked,
    checked_mesh,
)
from headsmith.formats.scans.textures import top_down

TEMPLATE = "template_vertex_positions"
JOINTS = {"neck": "root", "head": "head", "left_eye": "left_eye", "right_eye": "right_eye"}
"""GNM's names and ours. Its neck is the root of its skeleton."""
GROUPS = {
    "mouth_interior": ("mouth_sock",),
    "eye_sockets": ("eye_sockets",),
    "teeth": ("teeth",),
    "tongue": ("tongue",),
    "lower_jaw": ("lower_teeth_and_gums", "tongue"),
}


def read(arrays: Mapping[str, np.ndarray]) -> ForeignModel:
    vertices, triangles = checked_mesh(arrays, TEMPLATE, "triangles")
    identity = checked(arrays, "vertex_identity_basis", None, len(vertices), 3)
    check_shape_count(len(identity), "shapes in `vertex_identity_basis`")
    expressions = uvs = None
    if "expression_basis" in arrays:
        expressions = checked(arrays, "expression_basis", None, len(vertices), 3)
    if "triangle_uvs" in arrays:
        uvs = top_down(checked(arrays, "triangle_uvs", len(triangles), 3, 2).astype(float))
    return ForeignModel(
        "GNM",
        vertices,
        triangles,
        identity.astype(np.float32, copy=False),
        uvs,
        expression_components=expressions if expressions is not None and expressions.size else None,
        groups=_groups(arrays, len(vertices)),
        rig=_rig(arrays, len(vertices), len(identity)),
    )


def _names(arrays: Mapping[str, np.ndarray], name: str) -> list[str]:
    return arrays[name].astype(str).ravel().tolist() if name in arrays else []


def _groups(arrays: Mapping[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    if not (names := _names(arrays, "vertex_group_names")):
        return {}
    masks = dict(zip(names, checked(arrays, "vertex_groups", len(names), count) > 0.5, strict=True))
    return {
        ours: np.any([masks[name] for name in theirs], axis=0)
        for ours, theirs in GROUPS.items()
        if masks.keys() >= set(theirs)
    }


def _rig(arrays: Mapping[str, np.ndarray], count: int, identities: int) -> Rig | None:
    """None for a skeleton that is not that of GNM's head."""
    names = _names(arrays, "joint_names")
    if sorted(names) != sorted(JOINTS) or names[0] != "neck":
        return None
    correctives = None
    if "pose_correctives_regressor" in arrays:
        bends = checked(arrays, "pose_correctives_regressor", 9 * len(names), 3 * count)
        correctives = bends.reshape(len(names), 9, count, 3) if bends.any() else None
    return Rig(
        tuple(JOINTS[name] for name in names),
        checked(arrays, "template_joint_positions", len(names), 3),
        checked(arrays, "joint_identity_basis", identities, len(names), 3),
        checked(arrays, "skinning_weights", len(names), count).T,
        correctives,
    )
