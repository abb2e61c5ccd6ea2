"""SCULPTOR (Qiu et al. 2022), from the arrays of its `paradict.npy`."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.head_models.contents import (
    ForeignModel,
    ForeignSkull,
    check_shape_count,
    checked,
    checked_mesh,
)

TEMPLATE = "template_face"
_TURNS = (np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]), np.eye(3))
"""The released file is in a CT's frame, with +Z up. A converted one may have +Y up."""
_TOWARDS_THE_JAW = np.array([0, -0.85, 0.5])


def read(arrays: Mapping[str, np.ndarray]) -> ForeignModel:
    """In every array over both, the skull's vertices come before the face's."""
    skin, skin_triangles = _mesh(arrays, TEMPLATE, "facialmesh_face")
    bones, bone_triangles = _mesh(arrays, "template_skull", "skullmesh_face")
    count, total = len(bones), len(bones) + len(skin)
    weights = checked(arrays, "lbs_weights", total, None)
    is_mandible = weights[:count, 1:2].sum(1) > 0.5
    if not all(own[bone_triangles].all(1).any() for own in (is_mandible, ~is_mandible)):
        raise InputError("`lbs_weights` does not tell a mandible from a cranium")
    below = bones[is_mandible].mean(0) - bones[~is_mandible].mean(0)
    turn = max(_TURNS, key=lambda own: float(own @ below @ _TOWARDS_THE_JAW))

    def shapes(kind: str) -> list[Float[np.ndarray, "component vertex 3"]]:
        face = checked(arrays, f"face_{kind}", None, len(skin), 3)
        check_shape_count(len(face), f"shapes in `face_{kind}`")
        both = face, checked(arrays, f"skull_{kind}", len(face), count, 3)
        return [own.astype(np.float32) @ turn.T.astype(np.float32) for own in both]

    (skin_shapes, bone_shapes), (skin_traits, bone_traits) = shapes("shape"), shapes("div")
    bends = checked(arrays, "pose_dir", 9, 3 * total).reshape(9, total, 3)[:, count:]
    skull = ForeignSkull(
        bones @ turn.T,
        bone_triangles,
        is_mandible,
        bone_shapes,
        skin_traits,
        bone_traits,
        turn @ (checked(arrays, "J_reg", 2, total)[1] @ np.r_[bones, skin]),
        weights[count:, 1].clip(0, 1),
        # Both the rotation's entries and the offsets turn with the frame.
        np.tensordot(np.kron(turn, turn), bends @ turn.T, 1),
    )
    return ForeignModel("SCULPTOR", skin @ turn.T, skin_triangles, skin_shapes, skull=skull)


def _mesh(
    arrays: Mapping[str, np.ndarray], vertices_name: str, faces_name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The indices are floats. The face is of quads, some of which repeat a corner."""
    faces = checked(arrays, faces_name, None, None)
    if faces.shape[1] == 4:
        faces = faces[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(1)]
    return checked_mesh({**arrays, faces_name: faces}, vertices_name, faces_name)
