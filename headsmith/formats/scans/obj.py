"""Wavefront OBJ, parsed with array operations on blocks of lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np
from jaxtyping import Bool

from headsmith.errors import InputError
from headsmith.formats.scans import limits
from headsmith.formats.scans.contents import Contents, check_indices, colour_bytes, fans
from headsmith.formats.scans.mtl import UDIM_TILES, ColourMap, colour_maps, find_libraries
from headsmith.formats.scans.scan import BARE_GREY, NO_TEXTURE
from headsmith.formats.scans.siblings import Siblings, size_of
from headsmith.formats.scans.text import NEWLINE, SPACE, line_blocks, parse_rows
from headsmith.formats.scans.textures import top_down
from headsmith.formats.sources import SourceFile
from headsmith.text import as_name, shown

SLASH = ord("/")
NO_UV = np.iinfo(np.int32).min
LEAST_TRIANGLE_BYTES = 4
"""A file too small to be above the limit at this rate is not counted before it is read."""

_BLANKED = bytes.maketrans(b"fvtn/", b"     ")


def dependencies(file: BinaryIO, siblings: Siblings) -> list[SourceFile]:
    _count(file)
    statements = [name for block in line_blocks(file) for _, name in _named(block, b"mtllib")]
    libraries = find_libraries(statements, siblings)
    maps = filter(None, colour_maps(libraries, siblings).values())
    sources = [texture.source for one in maps for texture in (one.texture, *one.tiles.values())]
    return libraries + [source for source in sources if isinstance(source, SourceFile)]


def read(file: BinaryIO, siblings: Siblings) -> Contents:
    _count(file)
    found = _Found()
    for lines in _blocks(file):
        found.add(lines)
    contents = Contents(_joined(found.vertices, np.empty((0, 3))))
    if any(colours is not None for colours in found.colours):
        contents.colours = found.vertex_colours()
    if not found.triangle_count:
        if found.uv_count:
            raise InputError("the file is cut off: it has texture coordinates but no faces")
        normals = [parse_rows(text).columns(0, 3) for text in found.normal_lines]
        if sum(map(len, normals)) == len(contents.vertices) > 0:
            contents.normals = np.concatenate(normals)
        return contents
    contents.triangles = _joined(found.triangles)
    check_indices(contents.triangles, len(contents.vertices), base=1)
    _add_textures(contents, found, siblings)
    return contents


def read_template(file: BinaryIO) -> Contents:
    """The mesh as the file numbers it, with its UVs if every corner has one, and no textures."""
    _count(file)
    found = _Found()
    for lines in _blocks(file):
        found.add(lines)
    if not found.triangle_count:
        raise InputError("it has no faces")
    contents = Contents(_joined(found.vertices), _joined(found.triangles))
    check_indices(contents.triangles, len(contents.vertices), base=1)
    if (indices := _joined(found.uv_indices)).min() != NO_UV:
        check_indices(indices, found.uv_count, "texture coordinate", base=1)
        contents.corner_uvs = top_down(_joined(found.uvs)[indices])
    return contents


def read_vertices(file: BinaryIO) -> np.ndarray:
    """The `v` lines alone. What one of them lacks is NaN."""
    blocks = [parse_rows(lines.arguments(b"v")).columns(0, 3) for lines in _blocks(file)]
    return _joined(blocks, np.empty((0, 3)))


class _Lines:
    """A block of whole statements."""

    def __init__(self, text: bytes) -> None:
        self._index(text)
        first = self.codes[self.starts]
        if ((first <= SPACE) & (first != NEWLINE)).any():
            self._index(re.sub(rb"(?m)^[ \t]+", b"", text))

    def _index(self, text: bytes) -> None:
        self.text, self.codes = text, np.frombuffer(text, np.uint8)
        self.ends = np.flatnonzero(self.codes == NEWLINE) + 1
        self.starts = np.append(0, self.ends[:-1])

    def having(self, keyword: bytes) -> Bool[np.ndarray, " line"]:
        chosen = self.codes.take(self.starts + len(keyword), mode="clip") <= SPACE
        for place, code in enumerate(keyword):
            chosen &= self.codes.take(self.starts + place, mode="clip") == code
        return chosen

    def select(self, chosen: Bool[np.ndarray, " line"]) -> bytes:
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
        runs = zip(
            self.starts[edges[::2]].tolist(), self.ends[edges[1::2] - 1].tolist(), strict=True
        )
        text = b"".join([self.text[start:end] for start, end in runs])
        if b"#" in text:
            # Microsoft's C library prints NaN as 1.#QNAN or -1.#IND.
            text = re.sub(rb"#.*", b"", re.sub(rb"1\.#[A-Z]+\d*", b"nan", text))
        return text

    def arguments(self, keyword: bytes) -> bytes:
        return self.select(self.having(keyword)).replace(keyword, b"")


def _blocks(file: BinaryIO) -> Iterator[_Lines]:
    """With each line that ends in a backslash joined to the next, unless it is a comment."""
    rest = b""
    for block in line_blocks(file):
        block, rest = rest + block, b""
        if b"\\" in block:
            block = re.sub(rb"(?m)^[ \t]*(?:#|[go] ).*\\\n", b"\n", block).replace(b"\\\n", b" ")
            end = block.rfind(b"\n") + 1
            block, rest = block[:end], block[end:]
        if block:
            yield _Lines(block)
    if rest:
        yield _Lines(rest + b"\n")


def _named(text: bytes, keyword: bytes) -> Iterator[tuple[int, str]]:
    """Where each statement with this keyword stands, and the name that it gives."""
    if keyword[:1] in text:
        for match in re.finditer(keyword + rb"(?=\s)(.*)", text):
            if not text[text.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip():
                yield match.start(), as_name(match[1]).strip()


def _count(file: BinaryIO) -> None:
    """Refuse a file that is too large, in a fraction of the time that parsing it would take."""
    if size_of(file) <= LEAST_TRIANGLE_BYTES * limits.MAX_TRIANGLES:
        return
    triangles = vertices = 0
    for lines in _blocks(file):
        faces = lines.having(b"f")
        inked = np.frombuffer(lines.select(faces), np.uint8) > SPACE
        triangles += int(np.count_nonzero(inked[:-1] > inked[1:]) - 3 * np.count_nonzero(faces))
        vertices += int(np.count_nonzero(lines.having(b"v")))
        limits.check_size(max(triangles, 1), vertices)
    limits.check_size(triangles, vertices)
    file.seek(0)


@dataclass
class _Found:
    """The lists of arrays have an entry for each block."""

    vertices: list[np.ndarray] = field(default_factory=list)
    colours: list[np.ndarray | None] = field(default_factory=list)
    vertex_counts: list[int] = field(default_factory=list)
    uvs: list[np.ndarray] = field(default_factory=list)
    normal_lines: list[bytes] = field(default_factory=list)
    """Parsed only if the file turns out to be a point cloud."""
    triangles: list[np.ndarray] = field(default_factory=list)
    uv_indices: list[np.ndarray] = field(default_factory=list)
    libraries: list[str] = field(default_factory=list)
    materials: list[tuple[int, str]] = field(default_factory=lambda: [(0, "")])
    """Each `usemtl`, after the number of triangles before it."""
    uv_count: int = 0
    triangle_count: int = 0

    def add(self, lines: _Lines) -> None:
        self.libraries += [name for _, name in _named(lines.text, b"mtllib")]
        self._add_faces(lines)
        rows = parse_rows(lines.arguments(b"v"))
        if (rows.counts < 3).any():
            raise InputError("the file is cut off or damaged: a vertex lacks a coordinate")
        self.vertices.append(rows.columns(0, 3).copy())
        self.vertex_counts.append(len(rows.counts))
        coloured = (rows.counts >= 6).any()
        self.colours.append(rows.columns(3, 6).astype(np.float32) if coloured else None)
        self.uvs.append(parse_rows(lines.arguments(b"vt")).columns(0, 2, 0).astype(np.float32))
        self.uv_count += len(self.uvs[-1])
        if self.triangle_count or self.uv_count:
            self.normal_lines.clear()
        else:
            self.normal_lines.append(lines.arguments(b"vn"))

    def _add_faces(self, lines: _Lines) -> None:
        is_face = lines.having(b"f")
        text = lines.select(is_face).replace(b"//", b"/0/")
        if b"v" in text or b"t" in text or b"n" in text or text.count(b"f") != is_face.sum():
            raise InputError("the file is damaged: a face has letters for an index")
        rows = parse_rows(text.translate(_BLANKED), np.int64)
        follows = np.frombuffer(text, np.uint8)[rows.places - 1] == SLASH
        corners = np.flatnonzero(~follows)
        counts = np.diff(np.searchsorted(corners, np.cumsum(rows.counts)), prepend=0)
        fan = fans(counts)
        if (rows.counts % counts.clip(1)).any():
            raise InputError("the file is cut off or damaged: a face's corners differ in form")
        before = np.append(0, np.cumsum(counts - 2)) + self.triangle_count
        for place, name in _named(lines.text, b"usemtl"):
            self.materials.append((before[np.searchsorted(lines.starts[is_face], place)], name))
        self.triangle_count += len(fan)
        limits.check_size(self.triangle_count)

        def from_zero(indices: np.ndarray, keyword: bytes, earlier: int) -> np.ndarray:
            """A negative index counts back from its own line."""
            if (backwards := indices < 0).any():
                seen = np.repeat(earlier + np.cumsum(lines.having(keyword))[is_face], counts)
                indices = np.where(backwards & (-indices <= seen), indices + seen + 1, indices)
            return (indices - 1).clip(NO_UV + 1, -(NO_UV + 2)).astype(np.int32)

        self.triangles.append(from_zero(rows.values[corners], b"v", sum(self.vertex_counts))[fan])
        given = np.append(follows, False)[corners + 1] * np.append(rows.values, 0)[corners + 1]
        if given.any():
            uv_indices = np.where(given != 0, from_zero(given, b"vt", self.uv_count), NO_UV)
            self.uv_indices.append(uv_indices[fan])
        else:
            self.uv_indices.append(np.broadcast_to(np.int32(NO_UV), fan.shape))

    def vertex_colours(self) -> np.ndarray:
        colours = np.concatenate(
            [
                np.full((count, 3), np.nan, np.float32) if block is None else block
                for block, count in zip(self.colours, self.vertex_counts, strict=True)
            ]
        )
        return np.where(np.isnan(colours), np.uint8(255 * BARE_GREY), colour_bytes(colours))


def _joined(blocks: list[np.ndarray], empty: np.ndarray | None = None) -> np.ndarray:
    """As one array. The list is emptied, to free its memory."""
    whole = np.concatenate(blocks if blocks or empty is None else [empty])
    blocks.clear()
    return whole


def _add_textures(contents: Contents, found: _Found, siblings: Siblings) -> None:
    maps = colour_maps(find_libraries(found.libraries, siblings), siblings)
    if not any(maps.values()):
        return
    starts, names = zip(*found.materials, strict=True)
    lengths = np.diff([*starts, found.triangle_count])
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    materials = np.repeat(np.array([numbers[name] for name in names], np.int32), lengths)
    used = dict.fromkeys(name for name, length in zip(names, lengths, strict=True) if length)
    chosen = _maps_by_material(list(used), maps, siblings.warnings)

    indices = _joined(found.uv_indices)
    if not found.uv_count or indices.max() == NO_UV:
        contents.textures = [one.texture for one in chosen.values()]
        return
    unmapped = indices == NO_UV
    indices[unmapped] = 0
    check_indices(indices, found.uv_count, "texture coordinate", base=1)
    uvs = _joined(found.uvs)[indices]
    uvs[unmapped] = np.nan
    textures = np.full(len(uvs), NO_TEXTURE, np.int32)
    for name, one in chosen.items():
        mine = materials == numbers[name]
        if one.scale != (1, 1) or one.offset != (0, 0) or one.clamped:
            moved = uvs[mine] * one.scale + one.offset
            uvs[mine] = moved.clip(0, 1) if one.clamped else moved
        textures[mine] = len(contents.textures)
        if one.tiles:
            column, row = np.nan_to_num(np.floor(uvs[mine].mean(1))).clip(0, 9).astype(np.int32).T
            textures[mine] += column + 10 * row
        contents.textures += (
            [one.tiles[tile] for tile in UDIM_TILES] if one.tiles else [one.texture]
        )
    contents.corner_uvs, contents.triangle_textures = top_down(uvs), textures


def _maps_by_material(
    used: list[str], maps: dict[str, ColourMap | None], warnings: list[str]
) -> dict[str, ColourMap]:
    """If the faces name no known material, and there is just one texture, that is the one meant."""
    known = {name.casefold(): one for name, one in maps.items()} | maps
    unknown = [name for name in used if name not in known and name.casefold() not in known]
    textured = [one for one in maps.values() if one]
    if unknown == used and len(textured) == 1:
        return dict.fromkeys(used, textured[0])
    for name in filter(None, unknown[:3]):
        warnings.append(f"the material {shown(name)} is in no material file, so it has no texture")
    return {name: one for name in used if (one := known.get(name, known.get(name.casefold())))}
