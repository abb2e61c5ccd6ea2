"""Wavefront OBJ and MTL files that keep the order of a mesh's vertices."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int


def encode_surface(
    triangles: Int[np.ndarray, "triangle 3"],
    corner_uvs: Float[np.ndarray, "triangle 3 2"],
    materials: Mapping[str, Int[np.ndarray, " material_triangle"]],
) -> bytes:
    """The UVs and faces, which every pose of a mesh shares. `corner_uvs` are as in glTF.

    `materials` lists the triangles of each; a triangle that is in none is left out.
    """
    # As complex numbers, pairs sort far faster than rows do.
    pairs = corner_uvs[..., 0] + 1j * corner_uvs[..., 1]
    uvs, uv_indices = np.unique(pairs, return_inverse=True)
    corners = np.stack([triangles, uv_indices.reshape(-1, 3)], axis=-1) + 1
    blocks = [_lines("vt %.6f %.6f", np.stack([uvs.real, 1 - uvs.imag], axis=1)), "s 1\n"]
    for name, chosen in materials.items():
        blocks += [f"usemtl {name}\n", _lines("f %d/%d %d/%d %d/%d", corners[chosen])]
    return "".join(blocks).encode()


def encode_obj(
    vertices: Float[np.ndarray, "vertex 3"], surface: bytes, mtl_name: str, decimals: int = 4
) -> bytes:
    """A whole file, from the vertices and the result of `encode_surface`."""
    points = _lines("v" + f" %.{decimals}f" * 3, vertices)
    return f"mtllib {mtl_name}\n{points}".encode() + surface


def encode_bare(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    colours: Float[np.ndarray, "vertex 3"] | None = None,
    decimals: int = 4,
) -> bytes:
    """Vertices and faces, with no material."""
    rows = vertices if colours is None else np.c_[vertices, colours]
    points = _lines("v" + f" %.{decimals}f" * rows.shape[1], rows)
    return (points + _lines("f %d %d %d", triangles + 1)).encode()


def encode_material(
    name: str, texture_name: str, roughness: float, normal_map_name: str | None = None
) -> bytes:
    """One entry of an MTL file."""
    shininess = 1000 * (1 - roughness) ** 2  # the curve by which Blender reads roughness back
    lines = [f"newmtl {name}", "Kd 1 1 1", "Ks 0.25 0.25 0.25", f"Ns {shininess:.0f}", "illum 2"]
    lines.append(f"map_Kd {texture_name}")
    if normal_map_name:
        # Not `map_Bump` too: some read that as heights, and Blender 3.4 bends the normals wrongly.
        lines.append(f"norm {normal_map_name}")
    return "\n".join([*lines, "", ""]).encode()


def _lines(pattern: str, rows: np.ndarray) -> str:
    """One format call for all rows is several times as fast as `numpy.savetxt`."""
    return (pattern + "\n") * len(rows) % tuple(rows.ravel().tolist())
