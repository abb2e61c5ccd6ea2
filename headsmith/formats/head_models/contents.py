"""What another project's head model holds, in its own unit and order of vertices."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from headsmith.errors import InputError

MOST_VERTICES = 200_000
MOST_SHAPES = 1000
"""Of a basis."""
LARGEST_BYTES = 2**31
"""Of a file, and of all its arrays when unpacked."""


@dataclass(frozen=True, eq=False)
class Rig:
    names: tuple[str, ...]
    """As the built-in head calls its joints. The first is `root`."""
    joints: Float[np.ndarray, "joint 3"]
    joint_basis: Float[np.ndarray, "identity joint 3"]
    weights: Float[np.ndarray, "vertex joint"]
    correctives: Float[np.ndarray, "joint 9 vertex 3"] | None = None


@dataclass(frozen=True, eq=False)
class ForeignSkull:
    vertices: Float[np.ndarray, "bone 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    is_mandible: Bool[np.ndarray, " bone"]
    identity_basis: Float[np.ndarray, "identity bone 3"]
    trait_skin_basis: Float[np.ndarray, "trait vertex 3"]
    trait_basis: Float[np.ndarray, "trait bone 3"]
    pivot: Float[np.ndarray, " 3"]
    """Of the jaw."""
    jaw_weights: Float[np.ndarray, " vertex"]
    jaw_correctives: Float[np.ndarray, "9 vertex 3"]


@dataclass(frozen=True, eq=False)
class ForeignModel:
    """Only the first four are always there."""

    format: str
    vertices: Float[np.ndarray, "vertex 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    identity_basis: Float[np.ndarray, "identity vertex 3"]
    corner_uvs: Float[np.ndarray, "triangle 3 2"] | None = None
    """As in glTF."""
    arkit_shapes: dict[str, Float[np.ndarray, "vertex 3"]] = field(default_factory=dict)
    expression_components: Float[np.ndarray, "component vertex 3"] | None = None
    landmarks: Int[np.ndarray, " 68"] | None = None
    groups: dict[str, Bool[np.ndarray, " vertex"]] = field(default_factory=dict)
    """Any of `mouth_interior`, `eye_sockets`, `teeth`, `tongue` and `lower_jaw`."""
    rig: Rig | None = None
    skull: ForeignSkull | None = None


def checked(arrays: Mapping[str, np.ndarray], name: str, *shape: int | None) -> np.ndarray:
    """An array of finite numbers. None in the shape stands for any length."""
    if name not in arrays:
        raise InputError(f"it has no array `{name}`")
    values = arrays[name]
    fits = values.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, values.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"`{name}` has the shape {values.shape}, and ({wanted}) is needed")
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(f"`{name}` holds values that are no finite numbers")
    return values


def checked_mesh(
    arrays: Mapping[str, np.ndarray], vertices_name: str, triangles_name: str
) -> tuple[Float[np.ndarray, "vertex 3"], Int[np.ndarray, "triangle 3"]]:
    vertices = checked(arrays, vertices_name, None, 3)
    triangles = checked(arrays, triangles_name, None, 3)
    if len(vertices) > MOST_VERTICES or len(triangles) > 3 * MOST_VERTICES:
        raise InputError(f"the mesh is too large: the limit is {MOST_VERTICES:,} vertices")
    if not len(triangles) or not 0 <= triangles.min() <= triangles.max() < len(vertices):
        raise InputError(f"`{triangles_name}` is empty, or uses vertices that are not there")
    return vertices.astype(float), triangles.astype(np.int64)


def check_shape_count(count: int, name: str) -> None:
    if not 0 < count <= MOST_SHAPES:
        raise InputError(f"it has {count} {name}, and from 1 to {MOST_SHAPES} are needed")
