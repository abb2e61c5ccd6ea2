"""Binary glTF 2.0 for one skinned, textured mesh with morph targets. Lengths are in metres."""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

Json = dict[str, Any]

ARRAY_BUFFER, ELEMENT_ARRAY_BUFFER = 34962, 34963
LINEAR, LINEAR_MIPMAP_LINEAR, CLAMP_TO_EDGE = 9729, 9987, 33071
COMPONENT_TYPES = {"<u2": 5123, "<u4": 5125, "<f4": 5126}
ACCESSOR_TYPES = {(): "SCALAR", (2,): "VEC2", (3,): "VEC3", (4,): "VEC4", (4, 4): "MAT4"}
JOINTS_PER_VERTEX = 4


@dataclass(frozen=True)
class Material:
    """A non-metallic surface."""

    name: str
    colour_png: bytes
    roughness: float
    double_sided: bool = False
    normal_png: bytes | None = None
    """In tangent space. Its primitive needs tangents."""


@dataclass(frozen=True, eq=False)
class Primitive:
    """The part of the mesh that has one material."""

    material: Material
    positions: Float[np.ndarray, "vertex 3"]
    normals: Float[np.ndarray, "vertex 3"]
    uvs: Float[np.ndarray, "vertex 2"]
    triangles: Int[np.ndarray, "triangle 3"]
    skinning_weights: Float[np.ndarray, "vertex joint"]
    """Only each vertex's four largest are kept."""
    target_offsets: Float[np.ndarray, "target vertex 3"]
    target_normal_offsets: Float[np.ndarray, "target vertex 3"]
    tangents: Float[np.ndarray, "vertex 3"] | None = None
    """Along which u grows. The texture must be seen unmirrored from the front."""


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Joints whose axes, at rest, are the mesh's own."""

    names: Sequence[str]
    parents: Sequence[int]
    """-1 for a root."""
    positions: Float[np.ndarray, "joint 3"]


def encode_glb(
    name: str, primitives: Sequence[Primitive], target_names: Sequence[str], skeleton: Skeleton
) -> bytes:
    """A `.glb` file with its textures inside."""
    buffer = _Buffer()
    mesh: Json = {
        "name": name,
        "primitives": [
            _primitive(buffer, primitive) | {"material": index}
            for index, primitive in enumerate(primitives)
        ],
    }
    if target_names:
        mesh |= {"weights": [0] * len(target_names), "extras": {"targetNames": list(target_names)}}

    joint_count = len(skeleton.names)
    inverse_binds = np.tile(np.eye(4), (joint_count, 1, 1))
    inverse_binds[:, 3, :3] = -skeleton.positions  # column-major
    skin = {
        "name": f"{name}_rig",
        "joints": list(range(joint_count)),
        "inverseBindMatrices": buffer.accessor(inverse_binds.astype("<f4")),
    }
    roots = [joint for joint, parent in enumerate(skeleton.parents) if parent < 0]
    materials = [primitive.material for primitive in primitives]
    document = {
        "asset": {"version": "2.0", "generator": "headsmith"},
        "scene": 0,
        # A skinned mesh ignores its parents' transforms, so it belongs at the scene's root.
        "scenes": [{"nodes": [joint_count, joint_count + 1]}],
        "nodes": [
            *_joint_nodes(skeleton),
            {"name": skin["name"], "children": roots},
            {"name": f"{name}_mesh", "mesh": 0, "skin": 0},
        ],
        "meshes": [mesh],
        "skins": [skin],
        **_materials(buffer, materials),
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{"byteLength": len(buffer.data)}],
    }
    return glb_bytes(document, buffer.data)


def glb_bytes(document: Json, binary: bytearray) -> bytes:
    text = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    chunks: list[bytes | bytearray] = [struct.pack("<I4s", len(text), b"JSON"), text]
    chunks += [struct.pack("<I4s", len(binary), b"BIN"), binary]
    return b"".join([struct.pack("<4sII", b"glTF", 2, 12 + sum(map(len, chunks))), *chunks])


class _Buffer:
    """The binary chunk, with the views and accessors that describe it."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[Json] = []
        self.accessors: list[Json] = []

    def view(self, data: bytes, target: int | None = None) -> int:
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": len(data)}
        self.views.append(view if target is None else view | {"target": target})
        self.data += data
        self.data += bytes(-len(data) % 4)
        return len(self.views) - 1

    def accessor(self, values: np.ndarray, target: int | None = None, **extra: Any) -> int:
        return self._describe(values, bufferView=self.view(values.tobytes(), target), **extra)

    def sparse_accessor(self, values: Float[np.ndarray, "vertex 3"], bounded: bool = False) -> int:
        """Stores only the rows that are not zero."""
        # One row is always kept: some importers refuse an accessor that has no data at all.
        rows = np.flatnonzero((values[:, 0] != 0) | (values[:, 1] != 0) | (values[:, 2] != 0))
        indices = _as_indices(rows if len(rows) else np.zeros(1), len(values))
        kept = values[indices]
        sparse = {
            "count": len(indices),
            "indices": {
                "bufferView": self.view(indices.tobytes()),
                "componentType": COMPONENT_TYPES[indices.dtype.str],
            },
            "values": {"bufferView": self.view(kept.tobytes())},
        }
        if len(kept) < len(values):
            kept = np.vstack([kept, np.zeros_like(kept[0])])
        return self._describe(values, sparse=sparse, **(_bounds(kept) if bounded else {}))

    def _describe(self, values: np.ndarray, **extra: Any) -> int:
        kind = {
            "componentType": COMPONENT_TYPES[values.dtype.str],
            "type": ACCESSOR_TYPES[values.shape[1:]],
        }
        self.accessors.append({**kind, "count": len(values), **extra})
        return len(self.accessors) - 1


def _primitive(buffer: _Buffer, primitive: Primitive) -> Json:
    positions = primitive.positions.astype("<f4")
    joints, weights = _strongest_joints(primitive.skinning_weights)
    indices = _as_indices(primitive.triangles.ravel(), len(positions))
    described: Json = {
        "attributes": {
            "POSITION": buffer.accessor(positions, ARRAY_BUFFER, **_bounds(positions)),
            "NORMAL": buffer.accessor(primitive.normals.astype("<f4"), ARRAY_BUFFER),
            "TEXCOORD_0": buffer.accessor(primitive.uvs.astype("<f4"), ARRAY_BUFFER),
            "JOINTS_0": buffer.accessor(joints.astype("<u2"), ARRAY_BUFFER),
            "WEIGHTS_0": buffer.accessor(weights.astype("<f4"), ARRAY_BUFFER),
        },
        "indices": buffer.accessor(indices, ELEMENT_ARRAY_BUFFER),
    }
    if primitive.tangents is not None:
        tangents = np.pad(primitive.tangents, ((0, 0), (0, 1)), constant_values=1)
        described["attributes"]["TANGENT"] = buffer.accessor(tangents.astype("<f4"), ARRAY_BUFFER)
    targets = [
        {
            "POSITION": buffer.sparse_accessor(offsets.astype("<f4"), bounded=True),
            "NORMAL": buffer.sparse_accessor(turns.astype("<f4")),
        }
        for offsets, turns in zip(
            primitive.target_offsets, primitive.target_normal_offsets, strict=True
        )
    ]
    return described | {"targets": targets} if targets else described


def _strongest_joints(weights: Float[np.ndarray, "vertex joint"]) -> tuple[np.ndarray, np.ndarray]:
    padded = np.pad(weights.astype(np.float64).clip(0), ((0, 0), (0, JOINTS_PER_VERTEX)))
    joints = np.argsort(-padded, axis=1, kind="stable")[:, :JOINTS_PER_VERTEX]
    strongest = np.take_along_axis(padded, joints, axis=1)
    strongest[strongest < 1e-6] = 0
    # The specification wants joint 0 wherever the weight is 0.
    return np.where(strongest > 0, joints, 0), strongest / strongest.sum(1, keepdims=True)


def _joint_nodes(skeleton: Skeleton) -> list[Json]:
    nodes: list[Json] = [{"name": name} for name in skeleton.names]
    for joint, parent in enumerate(skeleton.parents):
        origin = skeleton.positions[parent] if parent >= 0 else 0
        nodes[joint]["translation"] = (skeleton.positions[joint] - origin).tolist()
        if parent >= 0:
            nodes[parent].setdefault("children", []).append(joint)
    return nodes


def _materials(buffer: _Buffer, materials: Sequence[Material]) -> Json:
    images: list[Json] = []

    def texture(name: str, png: bytes) -> Json:
        images.append({"name": name, "mimeType": "image/png", "bufferView": buffer.view(png)})
        return {"index": len(images) - 1}

    described: list[Json] = []
    for material in materials:
        surface = {
            "baseColorTexture": texture(material.name, material.colour_png),
            "metallicFactor": 0,
            "roughnessFactor": material.roughness,
        }
        entry = {"name": material.name, "doubleSided": material.double_sided}
        if material.normal_png:
            entry["normalTexture"] = texture(f"{material.name}_normal", material.normal_png)
        described.append(entry | {"pbrMetallicRoughness": surface})
    filters = {"magFilter": LINEAR, "minFilter": LINEAR_MIPMAP_LINEAR}
    return {
        "materials": described,
        "textures": [{"source": index, "sampler": 0} for index in range(len(images))],
        "samplers": [filters | {"wrapS": CLAMP_TO_EDGE, "wrapT": CLAMP_TO_EDGE}],
        "images": images,
    }


def _as_indices(values: np.ndarray, vertex_count: int) -> np.ndarray:
    """The smallest type that leaves its largest value free, which glTF reserves."""
    return values.astype("<u2" if vertex_count <= 0xFFFF else "<u4")


def _bounds(values: np.ndarray) -> Json:
    return {"min": values.min(0).tolist(), "max": values.max(0).tolist()}
