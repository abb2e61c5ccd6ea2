"""What the scan is like above or below each texel of the registered mesh."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float, UInt8
from PIL import Image

from headsmith.formats.scans.scan import Scan
from headsmith.geometry.proximity import Hits, MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import (
    Points,
    area_vectors,
    dot,
    triangle_areas,
    unit,
    vertex_area_vectors,
)
from headsmith.models.baking.layout import Layout
from headsmith.models.baking.skin import FineSkin
from headsmith.models.registration.result import Registration
from headsmith.models.registration.surface import Surface, surface_within
from headsmith.render.tangents import split_tangents
from headsmith.schemas.baking import BakeSettings

MOST_TRIANGLES = 3_000_000
"""A scan with more on its head is thinned, to bound the time and memory of its search tree."""
THINNING_CELL_MM = 0.25
HEAD_START_MM = 0.5
"""Rays start this far outside the mesh. Most meet the scan within as much, and need no second."""
OWN_SHARE = 0.7
"""A hit is not a texel's own if the mesh comes nearer to it than this share of its distance."""
CRACK_MM = 0.6
"""A cloud's triangles leave cracks. A ray that passes through one takes a point this near."""
_CHUNK = 2**17


@dataclass(frozen=True, eq=False)
class Probes:
    """Maps that are 0 wherever the scan was not found."""

    found: Bool[np.ndarray, "size size"]
    relief: Float[np.ndarray, "3 size size"]
    """Displacement in millimetres, then the normal's parts along the tangent and the bitangent."""
    colour: UInt8[np.ndarray, "4 size size"] | None
    """sRGB, then 1 where the scan has colour."""


def probe(
    scan: Scan,
    registration: Registration,
    skin: FineSkin,
    layout: Layout,
    wanted: Float[np.ndarray, " vertex"],
    settings: BakeSettings,
) -> Probes:
    """Only texels at which `wanted` is above a half are looked at."""
    vertices, size = registration.vertices.astype(float), layout.size
    found, relief = np.zeros((size, size), bool), np.zeros((3, size, size), np.float32)
    colour = np.zeros((4, size, size), np.uint8) if scan.has_colour else None
    surface = _surface(scan, registration, _texel_mm(vertices, skin, size), settings)
    if not len(surface.triangles):
        return Probes(found, relief, colour)
    scan_normals, index = _normals(surface), MeshIndex(surface.vertices, surface.triangles)
    own_index = MeshIndex(vertices, registration.triangles)
    for band, texels in layout.bands(np.c_[_frames(vertices, skin), wanted[layout.sources]]):
        if not len(chosen := np.flatnonzero(texels[:, 9] > 0.5)):
            continue
        points, normals, tangents = np.split(_rows(texels, chosen)[:, :9], 3, axis=1)
        normals = unit(normals)
        hits = _nearest_along(index, points, normals, settings.reach_mm, scan.is_point_cloud)
        corners = surface.triangles.take(hits.triangle, axis=0)
        bent = _in_tangent_space(_blended(scan_normals, corners, hits), normals, tangents)
        gaps = np.abs(hits.distances)
        good = (gaps <= settings.reach_mm) & (bent[2] >= np.cos(np.radians(settings.max_tilt_deg)))
        # Behind a lid or a lip, the nearest of the scan is what another part of the mesh lies on.
        if len(far := np.flatnonzero(good & (gaps > HEAD_START_MM))):
            good[far] = own_index.closest(hits.points[far]).distances > OWN_SHARE * gaps[far]

        kept = np.flatnonzero(good)
        places = band.start + chosen[kept]
        found.ravel()[places] = True
        for plane, values in zip(relief, (hits.distances, *bent[:2]), strict=True):
            plane.ravel()[places] = values[kept]
        if colour is not None and surface.colour_at:
            seen = surface.colour_at(hits.triangle[kept], hits.weights.take(kept, axis=0)).T
            for channel, values in zip(colour, (*(seen * 255 + 0.5), seen[0] >= 0), strict=True):
                channel.ravel()[places] = values.clip(0).astype(np.uint8)
    return Probes(found, relief, colour)


def _surface(
    scan: Scan, registration: Registration, texel_mm: float, settings: BakeSettings
) -> Surface:
    frame = Similarity.of_matrix(np.linalg.inv(registration.to_scan))
    radius = np.linalg.norm(registration.vertices, axis=1).max() + settings.reach_mm
    scan = dataclasses.replace(_prefiltered(scan, texel_mm / frame.scale), bare_grey=-1)
    return surface_within(scan, frame, radius, THINNING_CELL_MM, MOST_TRIANGLES)


def _texel_mm(vertices: Points, skin: FineSkin, size: int) -> float:
    """The side of a texel on the face."""
    face = skin.region("face")[skin.triangles].min(1) > 0.5
    face = face if face.any() else ~face
    return _texel_side(vertices, skin.triangles[face], skin.corner_uvs[face], size**2)


def _texel_side(vertices: Points, triangles: np.ndarray, uvs: np.ndarray, texels: int) -> float:
    area = triangle_areas(vertices, triangles).sum()
    share = np.abs(np.linalg.det(uvs[:, 1:] - uvs[:, :1])).sum() / 2
    return float(np.sqrt(area / max(share * texels, 1e-30)))


def _prefiltered(scan: Scan, texel: float) -> Scan:
    """With textures no finer than the maps' texels, so that pores and stubble do not alias."""
    if scan.corner_uvs is None or scan.triangle_textures is None:
        return scan
    textures = []
    for number, pixels in enumerate(scan.textures):
        mine = np.flatnonzero(scan.triangle_textures == number)
        mine = mine[:: 1 + len(mine) // _CHUNK]
        height, width = pixels.shape[:2]
        own = _texel_side(
            scan.vertices, scan.triangles[mine], scan.corner_uvs[mine], height * width
        )
        if (factor := min(texel / max(own, 1e-30), height, width)) >= 2:
            smaller = (width // int(factor), height // int(factor))
            pixels = np.asarray(Image.fromarray(pixels).resize(smaller, Image.Resampling.BOX))
        textures.append(pixels)
    return dataclasses.replace(scan, textures=tuple(textures))


def _frames(vertices: Points, skin: FineSkin) -> Float[np.ndarray, "split 9"]:
    """Places, normals and tangents."""
    normals = unit(vertex_area_vectors(vertices, skin.triangles))
    tangents = split_tangents(torch.tensor(vertices), torch.tensor(normals), skin.split).numpy()
    return np.c_[vertices[skin.split.sources], normals[skin.split.sources], tangents]


def _normals(surface: Surface) -> Points:
    """Each vertex's normal, or its opposite, however the triangles around it are wound."""
    vertices, triangles = surface.vertices.astype(np.float32), surface.triangles
    starts = range(0, len(triangles), _CHUNK)
    vectors = np.concatenate([area_vectors(vertices, triangles[at : at + _CHUNK]) for at in starts])
    sums = np.zeros_like(vertices)
    guides = np.zeros(len(vertices), np.int32)
    guides[triangles] = np.arange(len(triangles), dtype=np.int32)[:, None]
    for corner in triangles.T:
        signs = np.copysign(np.float32(1), dot(vectors, vectors.take(guides[corner], axis=0)))
        for axis in range(3):
            sums[:, axis] += np.bincount(corner, signs * vectors[:, axis], len(sums))
    return unit(sums)


def _rows(values: Float[np.ndarray, "all k"], chosen: np.ndarray) -> Float[np.ndarray, "chosen k"]:
    """Stored column by column, on which NumPy's loops are long and several times as fast."""
    return np.asfortranarray(values.take(chosen, axis=0))


def _blended(normals: Points, corners: np.ndarray, hits: Hits) -> Points:
    a, b, c = (_rows(normals, corner) for corner in corners.T)
    u, v, w = hits.weights.astype(np.float32, "F").T
    v, w = np.copysign(v, dot(a, b)), np.copysign(w, dot(a, c))
    return a * u[:, None] + b * v[:, None] + c * w[:, None]


def _in_tangent_space(
    vectors: Points, normals: Points, tangents: Points
) -> Float[np.ndarray, "3 point"]:
    """Unit vectors, turned to point outwards: the inverse of `render.shading.bend_normals`."""
    (x, y, z), (a, b, c) = normals.T, tangents.T
    up = np.stack([y * c - z * b, z * a - x * c, x * b - y * a]).T
    out, width = dot(vectors, normals), np.sqrt(dot(up, up)).clip(1e-12)
    right = dot(vectors, tangents) - out * dot(normals, tangents)
    parts = np.stack([right / width, dot(vectors, up) / width, out])
    return parts * (np.sign(out) / np.sqrt(dot(vectors, vectors)).clip(1e-12))


def _nearest_along(
    index: MeshIndex, points: Points, normals: Points, reach_mm: float, has_cracks: bool
) -> Hits:
    """The hits nearest to the points, either way along their normals, at signed distances."""
    starts = points + HEAD_START_MM * normals
    hits = index.cast(starts, -normals)
    hits = hits._replace(distances=HEAD_START_MM - hits.distances)

    def improve(chosen: np.ndarray, other: Hits, better: np.ndarray) -> None:
        for mine, others in zip(hits, other, strict=True):
            mine[chosen[better]] = others[better]

    if len(again := np.flatnonzero(hits.distances < -HEAD_START_MM)):
        above = index.cast(starts[again], normals[again])
        above = above._replace(distances=HEAD_START_MM + above.distances)
        improve(again, above, above.distances < -hits.distances[again])
    if has_cracks and len(again := np.flatnonzero(np.abs(hits.distances) > reach_mm)):
        near = index.closest(points[again])
        heights = dot(near.points - points[again], normals[again])
        aside = near.distances**2 - heights**2
        improve(again, near._replace(distances=heights), aside < CRACK_MM**2)
    return hits
