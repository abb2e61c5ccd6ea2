"""A raw scan, whatever file it came from."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, UInt8

NO_TEXTURE = -1
BARE_GREY = 0.7


@dataclass(frozen=True, eq=False)
class Scan:
    """A mesh or a point cloud, in the file's own frame and units. Colours are sRGB."""

    vertices: Float[np.ndarray, "vertex 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    """Empty for a point cloud. They are wound as in the file, which may be inside out."""
    corner_uvs: Float[np.ndarray, "triangle 3 2"] | None = None
    """As in glTF: (0, 0) is the texture's top left corner. Beyond 0 to 1, a texture repeats."""
    triangle_textures: Int[np.ndarray, " triangle"] | None = None
    """Indices into `textures`, or `NO_TEXTURE`."""
    textures: tuple[UInt8[np.ndarray, "height width 3"], ...] = ()
    vertex_colours: UInt8[np.ndarray, "vertex 3"] | None = None
    normals: Float[np.ndarray, "vertex 3"] | None = None
    """A point cloud's own unit normals. A mesh has none: its triangles tell."""
    warnings: tuple[str, ...] = ()
    bare_grey: float = BARE_GREY
    """What `colour_at` gives where the scan has no colour."""

    @property
    def is_point_cloud(self) -> bool:
        return len(self.triangles) == 0

    @property
    def has_colour(self) -> bool:
        return bool(self.textures) or self.vertex_colours is not None

    def colour_at(
        self, triangle: Int[np.ndarray, " point"], barycentrics: Float[np.ndarray, "point 3"]
    ) -> Float[np.ndarray, "point 3"]:
        """From 0 to 1: the triangle's texture, or else its vertices' colours, or else grey."""
        weights = np.asarray(barycentrics, np.float32)
        colours = np.full((len(triangle), 3), self.bare_grey, np.float32, "F")
        plain = np.ones(len(triangle), bool)
        if self.corner_uvs is not None and self.triangle_textures is not None:
            textures = self.triangle_textures[triangle]
            plain = textures == NO_TEXTURE
            for index, texture in enumerate(self.textures):
                chosen = np.flatnonzero(textures == index)
                a, b, c = self.corner_uvs.take(triangle[chosen], axis=0).transpose(1, 2, 0).copy()
                u, v, w = weights.take(chosen, axis=0).T.copy()
                sampled = _sample(texture, u * a + v * b + w * c)
                for channel, values in zip(colours.T, sampled, strict=True):
                    channel[chosen] = values
        if self.vertex_colours is not None:
            corners = self.vertex_colours.take(self.triangles[triangle[plain]], axis=0)
            colours[plain] = np.einsum("pc,pck->pk", weights[plain] / 255, corners)
        return colours


def _sample(
    texture: UInt8[np.ndarray, "height width 3"], uvs: Float[np.ndarray, "2 point"]
) -> Float[np.ndarray, "3 point"]:
    """Bilinear within one tile: an atlas's opposite edges have nothing to do with each other.

    Points run along the last axis, where NumPy's loops are long.
    """
    height, width = texture.shape[:2]
    size = np.array([[width], [height]], np.float32)
    in_tile = np.where(np.abs(uvs - 0.5) <= 0.5 + 0.5 / size, uvs, uvs - np.floor(uvs))
    places = (in_tile * size - 0.5).clip(0, size - 1)
    column, row = places.astype(np.intp)
    across, down = places - np.floor(places)
    texels, right = texture.reshape(-1, 3), column < width - 1

    def along(start: np.ndarray) -> np.ndarray:
        first, second = (texels.take(at, axis=0).T.copy() for at in (start, start + right))
        return first * (1 - across) + second * across

    first = row * width + column
    return (along(first) * (1 - down) + along(first + width * (row < height - 1)) * down) / 255
