"""The meshes and points of a glTF 2 scene, as one scan."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.scans.contents import Contents, check_indices
from headsmith.formats.scans.gltf_document import Document, Json
from headsmith.formats.scans.limits import check_size
from headsmith.formats.scans.scan import BARE_GREY, NO_TEXTURE
from headsmith.formats.scans.siblings import Siblings
from headsmith.formats.sources import SourceFile
from headsmith.formats.srgb import linear_to_bytes

POINTS, TRIANGLES, STRIP, FAN = 0, 4, 5, 6
CLAMP, MIRROR = 33071, 33648
_COMPRESSIONS = ("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression")

Matrix = Float[np.ndarray, "4 4"]


def dependencies(file: BinaryIO, siblings: Siblings) -> list[SourceFile]:
    with _document(file, siblings) as document:
        used = {each["material"] for each, _ in _primitives(document) if "material" in each}
        entries = list(document.json.get("buffers", []))
        for material in (document.item("materials", index) for index in used):
            if (image := _image(document, _colour_texture(material))) is not None:
                entries.append(document.item("images", image))
        found = [document.find(entry["uri"]) for entry in entries if "uri" in entry]
    return [source for source in found if source]


def read(file: BinaryIO, siblings: Siblings) -> Contents:
    with _document(file, siblings) as document:
        for name in _COMPRESSIONS:
            if name in document.json.get("extensionsRequired", ()):
                raise InputError(f"the file is compressed with {name}: export it without that")
        placed = _primitives(document)
        images: dict[int, int] = {}
        contents = _merged([_read(document, *one, images) for one in placed])
        contents.textures = [document.image(image) for image in images]
    return contents


@contextmanager
def _document(file: BinaryIO, siblings: Siblings) -> Iterator[Document]:
    """JSON of the wrong shape shows as one of Python's own errors, wherever it is first used."""
    try:
        with ExitStack() as closing:
            yield Document(file, siblings, closing)
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"the file is damaged: it is not valid glTF ({cause})") from error


def _meshes(document: Document) -> Iterator[tuple[Json, Matrix]]:
    nodes = document.json.get("nodes", [])
    if not nodes:
        yield from ((mesh, np.eye(4)) for mesh in document.json.get("meshes", []))
        return
    if document.json.get("scenes"):
        roots = document.item("scenes", document.json.get("scene", 0)).get("nodes", [])
    else:
        children = {child for node in nodes for child in node.get("children", ())}
        roots = [index for index in range(len(nodes)) if index not in children]
    pending, seen = [(index, np.eye(4)) for index in reversed(roots)], set()
    while pending:
        index, above = pending.pop()
        if index in seen:
            raise InputError(f"the file is damaged: node {index} has two parents, or is in a loop")
        seen.add(index)
        node = document.item("nodes", index)
        local = np.array(node.get("matrix", np.eye(4)), float).reshape(4, 4).T
        if "matrix" not in node:
            local[:3, :3] = _rotation(node.get("rotation", [0, 0, 0, 1])) * node.get("scale", 1)
            local[:3, 3] = node.get("translation", 0)
        matrix = above @ local
        if "mesh" in node:
            yield document.item("meshes", node["mesh"]), matrix
        pending += [(child, matrix) for child in reversed(node.get("children", []))]


def _rotation(quaternion: list[float]) -> Float[np.ndarray, "3 3"]:
    x, y, z, w = np.divide(quaternion, np.linalg.norm(quaternion))
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def _primitives(document: Document) -> list[tuple[Json, Matrix]]:
    """The surfaces, or else the points. They are counted before any buffer is read."""
    surfaces, clouds = [], []
    triangles = vertices = points = 0
    for mesh, matrix in _meshes(document):
        for primitive in mesh["primitives"]:
            if "POSITION" not in primitive["attributes"]:
                continue
            count = document.item("accessors", primitive["attributes"]["POSITION"])["count"]
            corners = count
            if "indices" in primitive:
                corners = document.item("accessors", primitive["indices"])["count"]
            if min(count, corners) < 0:
                raise ValueError("a count is negative")
            mode = primitive.get("mode", TRIANGLES)
            if mode == POINTS:
                clouds.append((primitive, matrix))
                points += count
            elif mode in (TRIANGLES, STRIP, FAN) and corners >= 3:
                surfaces.append((primitive, matrix))
                triangles += corners // 3 if mode == TRIANGLES else corners - 2
                vertices = max(vertices, count)
                check_size(triangles, vertices)
    if not surfaces:
        check_size(0, points)
    return surfaces or clouds


def _read(document: Document, primitive: Json, matrix: Matrix, images: dict[int, int]) -> Contents:
    """`images` numbers the images as they are met."""
    attributes = primitive["attributes"]
    count = document.item("accessors", attributes["POSITION"])["count"]
    triangles = _triangles(document, primitive, count)
    kept: slice | np.ndarray = slice(None)
    if 0 < triangles.size < count:  # primitives may share one long list of vertices
        kept, inverse = np.unique(triangles, return_inverse=True)
        triangles = inverse.reshape(-1, 3).astype(np.int32)

    def attribute(name: str, width: int) -> np.ndarray:
        accessor = document.item("accessors", attributes[name])
        if accessor["count"] != count:
            raise ValueError(f"{name} and POSITION differ in length")
        values = document.array(attributes[name])[kept, :width]
        if values.shape[1] != width:
            raise ValueError(f"{name} has too few components")
        return values

    if np.linalg.det(matrix[:3, :3]) < 0:
        triangles = triangles[:, ::-1]
    contents = Contents(attribute("POSITION", 3) @ matrix[:3, :3].T + matrix[:3, 3], triangles)
    if "COLOR_0" in attributes:
        light = attribute("COLOR_0", 3)
        light = light if light.dtype.kind == "f" else light / np.iinfo(light.dtype).max
        contents.colours = linear_to_bytes(np.nan_to_num(light))
    if "NORMAL" in attributes and not len(triangles):
        contents.normals = attribute("NORMAL", 3) @ np.linalg.pinv(matrix[:3, :3])
    material = document.item("materials", primitive["material"]) if "material" in primitive else {}
    use = _colour_texture(material)
    if (image := _image(document, use)) is not None:
        number = images.setdefault(image, len(images))
        transform = use.get("extensions", {}).get("KHR_texture_transform", {})
        name = f"TEXCOORD_{transform.get('texCoord', use.get('texCoord', 0))}"
        if name in attributes:
            uvs = _transformed(attribute(name, 2), transform)[triangles]
            contents.corner_uvs = _wrapped(uvs, document, document.item("textures", use["index"]))
            contents.triangle_textures = np.full(len(triangles), number, np.int32)
    return contents


def _triangles(document: Document, primitive: Json, count: int) -> np.ndarray:
    mode = primitive.get("mode", TRIANGLES)
    if mode == POINTS:
        return np.empty((0, 3), np.int32)
    if "indices" in primitive:
        indices = document.array(primitive["indices"])[:, 0]
        check_indices(indices, count)
        indices = indices.astype(np.int32)
    else:
        indices = np.arange(count, dtype=np.int32)
    if mode == TRIANGLES:
        return indices[: len(indices) // 3 * 3].reshape(-1, 3)
    triangles = np.stack([indices[:-2], indices[1:-1], indices[2:]], axis=1)
    if mode == FAN:
        triangles[:, 0] = indices[0]
    else:
        triangles[1::2] = triangles[1::2, [0, 2, 1]]
    return triangles


def _colour_texture(material: Json) -> Json:
    """Scans that are meant to be seen unlit may carry their colour as an emission."""
    glossy = material.get("extensions", {}).get("KHR_materials_pbrSpecularGlossiness", {})
    base = material.get("pbrMetallicRoughness", {}).get("baseColorTexture")
    return base or glossy.get("diffuseTexture") or material.get("emissiveTexture") or {}


def _image(document: Document, use: Json) -> int | None:
    texture = document.item("textures", use["index"]) if use else {}
    sources = (one.get("source") for one in (texture, *texture.get("extensions", {}).values()))
    return next((source for source in sources if source is not None), None)


def _transformed(uvs: np.ndarray, transform: Json) -> Float[np.ndarray, "vertex 2"]:
    cos, sin = np.cos(transform.get("rotation", 0)), np.sin(transform.get("rotation", 0))
    turned = (uvs * transform.get("scale", 1.0)) @ np.array([[cos, -sin], [sin, cos]])
    return (turned + transform.get("offset", 0)).astype(np.float32)


def _wrapped(uvs: np.ndarray, document: Document, texture: Json) -> np.ndarray:
    """Corners' UVs under which a texture that repeats looks as its sampler would show it."""
    sampler = document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
    for axis, key in enumerate(("wrapS", "wrapT")):
        if sampler.get(key) == CLAMP:
            uvs[..., axis] = uvs[..., axis].clip(0, 1)
        elif sampler.get(key) == MIRROR:
            uvs[..., axis] = 1 - np.abs(uvs[..., axis] % 2 - 1)
    return uvs


def _merged(parts: list[Contents]) -> Contents:
    if len(parts) < 2:
        return parts[0] if parts else Contents(np.empty((0, 3)))

    def joined(
        name: str, rows: str, shape: tuple[int, ...], absent: np.generic
    ) -> np.ndarray | None:
        arrays = [getattr(part, name) for part in parts]
        if all(array is None for array in arrays):
            return None
        blanks = (np.broadcast_to(absent, (len(getattr(part, rows)), *shape)) for part in parts)
        return np.concatenate([b if a is None else a for a, b in zip(arrays, blanks, strict=True)])

    starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])]).tolist()
    return Contents(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.triangles + start for part, start in zip(parts, starts, strict=True)]),
        corner_uvs=joined("corner_uvs", "triangles", (3, 2), np.float32(0)),
        triangle_textures=joined("triangle_textures", "triangles", (), np.int32(NO_TEXTURE)),
        colours=joined("colours", "vertices", (3,), np.uint8(255 * BARE_GREY)),
        normals=joined("normals", "vertices", (3,), np.float32(0)),
    )
