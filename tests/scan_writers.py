"""Small scans in each format, written with no help from the readers."""

import base64
import io
import json
import struct

import numpy as np
from PIL import Image

from headsmith.store.locations import Location

SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
SQUARE_UVS = "vt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
TEXTURED = f"mtllib m.mtl\n{SQUARE}{SQUARE_UVS}usemtl skin\nf 1/1 2/2 3/3 4/4\n"
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], np.float32)
RED, GREEN, BLUE, WHITE = [255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]


def picture(colour=None, kind="PNG") -> bytes:
    """Of one colour, or else red and green above blue and white."""
    quarters = np.uint8([[RED, GREEN], [BLUE, WHITE]] if colour is None else [[colour] * 2] * 2)
    file = io.BytesIO()
    Image.fromarray(quarters.repeat(8, 0).repeat(8, 1)).save(file, kind)
    return file.getvalue()


def write(folder, files: dict[str, str | bytes]) -> Location:
    """The place of the first file."""
    root = Location.parse(folder)
    for name, content in files.items():
        (root / name).write(content.encode() if isinstance(content, str) else content)
    return root / next(iter(files))


def colour(scan, x, y) -> list[int]:
    """At a point of a scan that lies in the plane z = 0."""
    for triangle, corners in enumerate(scan.vertices[scan.triangles]):
        weights = np.linalg.solve(np.c_[corners[:, :2], np.ones(3)].T, [x, y, 1])
        if weights.min() >= -1e-9:
            return np.rint(255 * scan.colour_at(np.array([triangle]), weights[None]))[0].tolist()
    raise AssertionError(f"no triangle at {x}, {y}")


def ply(form: str, elements: dict[str, tuple[list[str], list[list]]], comments=()) -> bytes:
    """Each element has its properties, as in the header, and its records."""
    codes = {"uchar": "B", "ushort": "H", "int": "i", "float": "f", "double": "d"}
    lines, body = ["ply", f"format {form} 1.0", *(f"comment {one}" for one in comments)], b""
    for name, (properties, records) in elements.items():
        lines += [f"element {name} {len(records)}", *(f"property {one}" for one in properties)]
        for record in records:
            layout, values = "", []
            for (*types, _), value in zip(map(str.split, properties), record, strict=True):
                is_list = types[0] == "list"
                layout += (
                    codes[types[1]] + codes[types[2]] * len(value) if is_list else codes[types[0]]
                )
                values += [len(value), *value] if is_list else [value]
            if form == "ascii":
                body += " ".join(map(str, values)).encode() + b"\n"
            else:
                body += struct.pack((">" if "big" in form else "<") + layout, *values)
    return "\n".join([*lines, "end_header\n"]).encode() + body


def gltf(uri: str | None = None, **changes) -> tuple[dict, bytes]:
    """A textured square with interleaved positions and UVs, and its buffer."""
    data = np.c_[CORNERS, CORNERS[:, 0], 1 - CORNERS[:, 1]].astype("<f4").tobytes()
    data += np.array([0, 1, 2, 0, 2, 3], "<u2").tobytes()
    inline = "data:application/octet-stream;base64," + base64.b64encode(data).decode()
    primitive = {"attributes": {"POSITION": 0, "TEXCOORD_0": 1}, "indices": 2, "material": 0}
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}],
        "textures": [{"source": 0}],
        "images": [{"uri": "data:image/png;base64," + base64.b64encode(picture()).decode()}],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 4, "type": "VEC3"},
            {"bufferView": 0, "byteOffset": 12, "componentType": 5126, "count": 4, "type": "VEC2"},
            {"bufferView": 1, "componentType": 5123, "count": 6, "type": "SCALAR"},
        ],
        "bufferViews": [
            {"buffer": 0, "byteLength": 80, "byteStride": 20},
            {"buffer": 0, "byteOffset": 80, "byteLength": 12},
        ],
        "buffers": [{"byteLength": len(data), "uri": uri or inline}],
    }
    return document | changes, data


def glb() -> bytes:
    document, data = gltf(buffers=[{"byteLength": 92}])
    text = json.dumps(document).encode()
    chunks = (
        struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", 92, b"BIN\0") + data
    )
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks
