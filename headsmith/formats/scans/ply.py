"""PLY meshes and point clouds, with the textures that their comments name."""

import re
from collections import defaultdict
from typing import BinaryIO

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.scans.contents import Contents, check_indices, colour_bytes, fans, ranges
from headsmith.formats.scans.limits import check_size
from headsmith.formats.scans.ply_elements import Columns, Header, read_header, read_records
from headsmith.formats.scans.scan import NO_TEXTURE
from headsmith.formats.scans.siblings import Siblings
from headsmith.formats.scans.textures import Texture, top_down
from headsmith.formats.sources import SourceFile

_COLOURS = ("red green blue", "diffuse_red diffuse_green diffuse_blue", "r g b")
_GROUPS = {
    ("vertex", "vertices"): ("x y z",),
    ("vertex", "colours"): _COLOURS,
    ("vertex", "normals"): ("nx ny nz", "normal_x normal_y normal_z"),
    ("vertex", "vertex_uvs"): ("s t", "u v", "texture_u texture_v", "texture_s texture_t"),
    ("multi_texture_vertex", "listed_uvs"): ("u v",),
}
"""The properties that make up each array, as the various programs name them."""


def dependencies(file: BinaryIO, siblings: Siblings) -> list[SourceFile]:
    header, _ = read_header(file)
    _counts(header)
    sources = [texture.source for texture in _textures(header, siblings)]
    return [source for source in sources if isinstance(source, SourceFile)]


def read(file: BinaryIO, siblings: Siblings) -> Contents:
    header, file = read_header(file)
    arrays = _arrays(file, header, _counts(header))
    if "vertices" not in arrays:
        raise InputError("the file holds no vertices with x, y and z")
    contents = Contents(arrays["vertices"], normals=arrays.get("normals"))
    contents.triangles = arrays.get("triangles", contents.triangles)
    if "colours" in arrays:
        contents.colours = colour_bytes(arrays["colours"])
    elif "face_colours" in arrays:
        contents.colours = np.zeros(contents.vertices.shape, np.uint8)
        contents.colours[contents.triangles] = colour_bytes(arrays["face_colours"])[:, None]
    contents.textures = _textures(header, siblings)
    uvs = arrays.get("corner_uvs")
    if len(arrays.get("uv_indices", ())) == len(contents.triangles) and "listed_uvs" in arrays:
        uvs = arrays["listed_uvs"][arrays["uv_indices"]] if "uv_indices" in arrays else None
    elif uvs is None and "vertex_uvs" in arrays:
        uvs = arrays["vertex_uvs"][contents.triangles]
    if contents.textures and uvs is not None:
        numbers = arrays.get("texture_numbers", np.zeros(len(uvs), np.int32))
        named = (numbers >= 0) & (numbers < len(contents.textures))
        contents.corner_uvs = top_down(uvs)
        contents.triangle_textures = np.where(named, numbers, NO_TEXTURE).astype(np.int32)
    return contents


def _counts(header: Header) -> dict[str, int]:
    counts = {element.name: element.count for element in header.elements}
    check_size(counts.get("face", 0), counts.get("vertex", 0))
    return counts


def _textures(header: Header, siblings: Siblings) -> list[Texture]:
    matches = (re.match(r"(?i)texture_?file:?\s+(.+)", comment) for comment in header.comments)
    return [Texture(match[1], siblings.find(match[1])) for match in matches if match]


def _arrays(file: BinaryIO, header: Header, counts: dict[str, int]) -> Columns:
    blocks: dict[str, list[np.ndarray]] = defaultdict(list)
    triangles, faces_left = 0, counts.get("face", 0)
    for element, columns in read_records(file, header):
        found = {}
        for (owner, name), spellings in _GROUPS.items():
            wanted = owner == element.name and not (name == "normals" and counts.get("face"))
            if wanted and (array := _group(columns, spellings)) is not None:
                found[name] = array if name == "vertices" else array.astype(np.float32)
        if element.name == "face":
            found = _faces(columns, counts.get("vertex", 0))
            triangles += len(found["triangles"])
            faces_left -= len(columns[f"{_index_list(columns)} count"])
            check_size(triangles + faces_left)
        elif element.name == "multi_texture_face" and "texture_vertex_indices count" in columns:
            lengths, indices = (columns[f"texture_vertex_indices{end}"] for end in (" count", ""))
            check_indices(indices, counts.get("multi_texture_vertex", 0), "texture coordinate")
            found["uv_indices"] = indices.astype(np.int32)[fans(lengths)]
            if "tx" in columns:
                found["texture_numbers"] = np.repeat(columns["tx"], lengths - 2)
        for name, array in found.items():
            blocks[name].append(array)
    return {name: np.concatenate(blocks.pop(name)) for name in list(blocks)}


def _group(columns: Columns, spellings: tuple[str, ...]) -> np.ndarray | None:
    for names in map(str.split, spellings):
        if all(name in columns and f"{name} count" not in columns for name in names):
            return np.stack([columns[name] for name in names], axis=1)
    return None


def _index_list(columns: Columns) -> str:
    for name in ("vertex_indices", "vertex_index"):
        if f"{name} count" in columns:
            return name
    raise InputError("the PLY header is damaged: its faces have no list of vertex indices")


def _faces(columns: Columns, vertex_count: int) -> Columns:
    name = _index_list(columns)
    lengths, indices = columns[f"{name} count"], columns[name]
    check_indices(np.nan_to_num(indices, nan=-1), vertex_count)
    fan = fans(lengths)
    found = {"triangles": indices.astype(np.int32)[fan]}
    if "texcoord count" in columns:
        mapped = columns["texcoord count"] == 2 * lengths
        given = columns["texcoord"][np.repeat(mapped, columns["texcoord count"])]
        uvs = np.full((len(indices), 2), np.nan, np.float32)
        uvs[ranges((np.cumsum(lengths) - lengths)[mapped], lengths[mapped])] = given.reshape(-1, 2)
        found["corner_uvs"] = uvs.take(fan, axis=0)
    if (numbers := _group(columns, ("texnumber",))) is not None:
        found["texture_numbers"] = np.repeat(numbers[:, 0], lengths - 2)
    if (colours := _group(columns, _COLOURS)) is not None:
        found["face_colours"] = np.repeat(colours, lengths - 2, axis=0)
    return found
