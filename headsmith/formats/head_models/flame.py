"""FLAME (Li et al. 2017), from the arrays of its pickle."""

from collections.abc import Mapping

import numpy as np

from headsmith.formats.head_models.contents import (
    ForeignModel,
    Rig,
    check_shape_count,
    checked,
    checked_mesh,
)

TEMPLATE = "v_template"
IDENTITY_COMPONENTS = 300
"""The columns of `shapedirs` after these are expressions."""
JOINTS, PARENTS = ("root", "neck", "jaw", "left_eye", "right_eye"), [0, 1, 1, 1]


def read(arrays: Mapping[str, np.ndarray]) -> ForeignModel:
    vertices, triangles = checked_mesh(arrays, TEMPLATE, "f")
    shapes = checked(arrays, "shapedirs", len(vertices), 3, None).transpose(2, 0, 1)
    check_shape_count(len(shapes), "shapes in `shapedirs`")
    identity, expressions = np.split(shapes.astype(np.float32), [IDENTITY_COMPONENTS])
    return ForeignModel(
        "FLAME",
        vertices,
        triangles,
        identity,
        expression_components=expressions if len(expressions) else None,
        rig=_rig(arrays, vertices, identity),
    )


def _rig(
    arrays: Mapping[str, np.ndarray], vertices: np.ndarray, identity: np.ndarray
) -> Rig | None:
    """None for a skeleton that is not FLAME's."""
    if not {"kintree_table", "J_regressor", "weights"} <= arrays.keys():
        return None
    if checked(arrays, "kintree_table", 2, None)[0, 1:].tolist() != PARENTS:
        return None
    regressor = checked(arrays, "J_regressor", len(JOINTS), len(vertices))
    weights = checked(arrays, "weights", len(vertices), len(JOINTS))
    correctives = None
    if "posedirs" in arrays:
        bends = checked(arrays, "posedirs", len(vertices), 3, 9 * len(PARENTS))
        bends = np.pad(bends.transpose(2, 0, 1).astype(np.float32), ((9, 0), (0, 0), (0, 0)))
        correctives = bends.reshape(len(JOINTS), 9, -1, 3)
    return Rig(JOINTS, regressor @ vertices, regressor @ identity, weights, correctives)
