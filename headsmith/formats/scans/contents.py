"""What a reader finds in a file, and the checks and tidying that make a `Scan` of it."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int, UInt8

from headsmith.errors import InputError
from headsmith.formats.scans.limits import check_size
from headsmith.formats.scans.scan import NO_TEXTURE, Scan
from headsmith.formats.scans.textures import Texture, load_textures

FARTHEST = 1e15
"""A coordinate beyond this is damage in any unit, and its square would overflow 32 bits."""
UNUSED_SHARE = 0.1
"""If more of the vertices than this are in no triangle, the file may have lost its end."""


@dataclass(eq=False)
class Contents:
    """The fields of a `Scan`, not yet checked. A corner with no UV has NaN."""

    vertices: Float[np.ndarray, "vertex 3"]
    triangles: Int[np.ndarray, "triangle 3"] = field(default_factory=lambda: np.empty((0, 3), int))
    corner_uvs: Float[np.ndarray, "triangle 3 2"] | None = None
    triangle_textures: Int[np.ndarray, " triangle"] | None = None
    textures: list[Texture] = field(default_factory=list)
    colours: UInt8[np.ndarray, "vertex 3"] | None = None
    normals: Float[np.ndarray, "vertex 3"] | None = None


def ranges(
    starts: Int[np.ndarray, " run"], counts: Int[np.ndarray, " run"], step: int = 1
) -> Int[np.ndarray, " item"]:
    """`count` numbers from each start, one run after another."""
    if len(counts) and counts.min() == counts.max():
        return (starts[:, None] + np.arange(counts[0]) * step).ravel()
    before = np.cumsum(counts) - counts
    return np.repeat(starts - before * step, counts) + np.arange(counts.sum()) * step


def fans(counts: Int[np.ndarray, " polygon"]) -> Int[np.ndarray, "triangle 3"]:
    """Polygons with these numbers of corners as triangles, by index among all the corners."""
    if len(counts) and counts.min() < 3:
        raise InputError(f"the file is cut off or damaged: a face has {counts.min()} corners")
    firsts = np.cumsum(counts) - counts
    seconds = ranges(firsts + 1, counts - 2)
    return np.stack([np.repeat(firsts, counts - 2), seconds, seconds + 1], axis=1)


def check_indices(indices: np.ndarray, count: int, thing: str = "vertex", base: int = 0) -> None:
    """`base` is the number that the file's format gives to its first `thing`."""
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        wrong = int(indices.min() if indices.min() < 0 else indices.max()) + base
        raise InputError(
            f"an index is out of range: a face uses {thing} {wrong}, and there are {count}"
        )


def colour_bytes(colours: np.ndarray) -> UInt8[np.ndarray, "vertex 3"]:
    """From colours that run to 1, to 255 or to 65535."""
    if colours.dtype == np.uint8:
        return colours
    colours = np.nan_to_num(colours.astype(np.float32), nan=0, posinf=0)
    white = next((level for level in (1, 255) if colours.max(initial=0) < 2 * level), 65535)
    return np.rint(colours * (255 / white)).clip(0, 255).astype(np.uint8)


def checked_scan(contents: Contents, warnings: list[str]) -> Scan:
    """Raises `InputError`. It uses `contents` up."""
    _check(contents)
    if len(contents.triangles):
        contents.normals = None
        _weld(contents, warnings)
    colours = contents.colours
    # Editors give every vertex one grey when they have no colour for it.
    colours = None if colours is None or colours.min() == colours.max() else colours
    pixels: tuple[np.ndarray, ...] = ()
    try:
        pixels = load_textures(_used_textures(contents))
    except InputError as error:
        outcome = "the scan is treated as bare" if colours is None else "vertex colours are used"
        warnings.append(f"{error}, so {outcome}")
    return Scan(
        vertices=np.ascontiguousarray(contents.vertices, np.float64),
        triangles=np.ascontiguousarray(contents.triangles, np.int32),
        corner_uvs=contents.corner_uvs if pixels else None,
        triangle_textures=contents.triangle_textures if pixels else None,
        textures=pixels,
        vertex_colours=None if colours is None else np.ascontiguousarray(colours),
        normals=_unit_normals(contents.normals),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _check(contents: Contents) -> None:
    vertices = contents.vertices
    if not len(vertices):
        raise InputError("the file holds no vertices: it is damaged, or is not a scan")
    check_size(len(contents.triangles), len(vertices))
    if not -FARTHEST < vertices.min() <= vertices.max() < FARTHEST:
        wrong = np.flatnonzero(~(np.abs(vertices) < FARTHEST).all(1))
        kind = "NaN" if np.isnan(vertices).any() else "infinite"
        raise InputError(
            f"{len(wrong)} of the {len(vertices)} vertices have {kind} coordinates "
            f"(the first is number {wrong[0] + 1})"
        )
    check_indices(contents.triangles, len(vertices))


def _weld(contents: Contents, warnings: list[str]) -> None:
    """Join equal vertices, so that only true holes have edges, and drop what is then unused."""
    count = len(contents.vertices)
    triangles = _first_equals(contents.vertices)
    distinct = np.count_nonzero(triangles == np.arange(count, dtype=np.int32))
    triangles = triangles[contents.triangles] if distinct < count else contents.triangles
    a, b, c = triangles.T
    sound = (a != b) & (b != c) & (c != a)
    if not sound.any():
        raise InputError("the mesh is damaged: none of its triangles has an area")
    if not sound.all():
        triangles = triangles[sound]
        if contents.corner_uvs is not None and contents.triangle_textures is not None:
            contents.corner_uvs = contents.corner_uvs[sound]
            contents.triangle_textures = contents.triangle_textures[sound]
    used = np.zeros(count, bool)
    used[triangles] = True
    if (unused := 1 - np.count_nonzero(used) / distinct) > UNUSED_SHARE:
        warnings.append(f"{unused:.0%} of the vertices are in no face: the file may be cut off")
    if not used.all():
        triangles = (np.cumsum(used, dtype=np.int32) - 1)[triangles]
        contents.vertices = contents.vertices[used]
        contents.colours = None if contents.colours is None else contents.colours[used]
    contents.triangles = triangles


def _first_equals(vertices: Float[np.ndarray, "vertex 3"]) -> Int[np.ndarray, " vertex"]:
    """Sorting one word a vertex, a hash above its index, is many times as fast as sorting rows."""
    firsts = np.arange(len(vertices), dtype=np.int32)
    index_bits = np.uint64(len(vertices).bit_length())
    pending, multiplier = firsts.copy(), 0x9E3779B97F4A7C15
    while len(pending):
        points = vertices if len(pending) == len(vertices) else vertices[pending]
        keys = np.zeros(len(pending), np.uint64)
        for column in points.T:
            keys ^= np.add(column, 0.0, dtype=np.float64).view(np.uint64)  # the sum is never -0
            keys ^= keys >> np.uint64(29)
            keys *= np.uint64(multiplier)
        keys >>= index_bits
        keys <<= index_bits
        keys |= pending.view(np.uint32)
        keys.sort()
        order = (keys & (np.uint64(1) << index_bits) - np.uint64(1)).astype(np.int32)
        keys >>= index_bits
        is_first = np.append(True, keys[1:] != keys[:-1])
        del keys
        later = order[~is_first]
        earlier = order[is_first][np.cumsum(is_first, dtype=np.int32)[~is_first] - 1]
        equal = np.logical_and.reduce([column[later] == column[earlier] for column in vertices.T])
        firsts[later[equal]] = earlier[equal]
        pending, multiplier = later[~equal], multiplier * 0xD1342543DE82EF95 % 2**64
    return firsts


def _used_textures(contents: Contents) -> list[Texture]:
    """Each once. Triangles are numbered to match, and moved into the first tile of UV space."""
    uvs, numbers = contents.corner_uvs, contents.triangle_textures
    if uvs is None or numbers is None or not len(numbers):
        if contents.textures:
            raise InputError("the file names a texture but has no texture coordinates on faces")
        return []
    if not 0 <= uvs.min() <= uvs.max() <= 1:
        middles = (uvs[:, 0] + uvs[:, 1] + uvs[:, 2]) / 3
        unmapped = ~(np.abs(middles) < FARTHEST).all(1)
        uvs -= np.floor(middles)[:, None]
        uvs[unmapped], numbers = 0, np.where(unmapped, NO_TEXTURE, numbers)
    used: dict[object, tuple[int, Texture]] = {}
    renumbered = np.full(len(contents.textures) + 1, NO_TEXTURE, np.int32)
    for number in np.flatnonzero(np.bincount(numbers + 1)[1:]):
        texture = contents.textures[number]
        key = getattr(texture.source, "name", texture.source) or texture.name
        renumbered[number] = used.setdefault(key, (len(used), texture))[0]
    contents.triangle_textures = renumbered[numbers]
    return [texture for _, texture in used.values()]


def _unit_normals(normals: np.ndarray | None) -> Float[np.ndarray, "vertex 3"] | None:
    """None if most have no direction, as when a file fills their place with zeros."""
    if normals is None:
        return None
    normals = np.nan_to_num(normals.astype(np.float32), posinf=0, neginf=0)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / lengths.clip(1e-20) if np.mean(lengths > 0) > 0.5 else None
