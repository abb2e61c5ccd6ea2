"""A scan as an OBJ file, with its textures or its vertices' colours."""

import numpy as np
from jaxtyping import Float

from headsmith.formats import obj
from headsmith.formats.images import jpeg_bytes
from headsmith.formats.scans.scan import NO_TEXTURE, Scan

_ROUGHNESS = 0.6


def scan_files(scan: Scan, vertices: Float[np.ndarray, "vertex 3"], stem: str) -> dict[str, bytes]:
    """The scan with other vertices."""
    if not scan.textures or scan.corner_uvs is None:
        colours = None if scan.vertex_colours is None else scan.vertex_colours / 255
        return {f"{stem}.obj": obj.encode_bare(vertices, scan.triangles, colours)}
    names = [f"{stem}_{number}" for number in range(len(scan.textures))]
    groups = {name: np.flatnonzero(scan.triangle_textures == at) for at, name in enumerate(names)}
    groups["bare"] = np.flatnonzero(scan.triangle_textures == NO_TEXTURE)
    surface = obj.encode_surface(scan.triangles, np.nan_to_num(scan.corner_uvs), groups)
    materials = [obj.encode_material(name, f"{name}.jpg", _ROUGHNESS) for name in names]
    return {
        f"{stem}.obj": obj.encode_obj(vertices, surface, f"{stem}.mtl"),
        f"{stem}.mtl": b"".join([*materials, b"newmtl bare\nKd 0.7 0.7 0.7\n"]),
        **{f"{n}.jpg": jpeg_bytes(t, 95) for n, t in zip(names, scan.textures, strict=True)},
    }
