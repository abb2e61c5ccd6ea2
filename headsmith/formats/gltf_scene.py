"""Plain meshes and moving nodes, added to a file from `encode_glb`. Lengths are in metres."""

import json
import struct

import numpy as np
from jaxtyping import Float, Int

from headsmith.formats.gltf import (
    ACCESSOR_TYPES,
    ARRAY_BUFFER,
    COMPONENT_TYPES,
    ELEMENT_ARRAY_BUFFER,
    Json,
    glb_bytes,
)


class Scene:
    """An open `.glb` file."""

    def __init__(self, glb: bytes) -> None:
        (length,) = struct.unpack_from("<I", glb, 12)
        self._document: Json = json.loads(glb[20 : 20 + length])
        self._binary = bytearray(glb[28 + length :])

    def node(self, name: str) -> int:
        return next(k for k, node in enumerate(self._document["nodes"]) if node["name"] == name)

    def label(self, text: str) -> None:
        self._document["asset"]["extras"] = {"label": text}

    def make_clear(self, material: str, opacity: float) -> None:
        own = next(each for each in self._document["materials"] if each["name"] == material)
        own |= {"alphaMode": "BLEND", "doubleSided": False}
        own["pbrMetallicRoughness"]["baseColorFactor"] = [1, 1, 1, opacity]

    def add_mesh(
        self,
        name: str,
        parent: int,
        positions: Float[np.ndarray, "vertex 3"],
        normals: Float[np.ndarray, "vertex 3"],
        triangles: Int[np.ndarray, "triangle 3"],
        colour: tuple[float, float, float],
    ) -> int:
        """A node in the parent's frame, with a mesh of one linear colour."""
        materials, meshes, nodes = (self._document[key] for key in ("materials", "meshes", "nodes"))
        surface = {"baseColorFactor": [*colour, 1], "metallicFactor": 0, "roughnessFactor": 0.7}
        materials.append({"name": name, "pbrMetallicRoughness": surface})
        attributes = {
            "POSITION": self._accessor(positions.astype("<f4"), ARRAY_BUFFER),
            "NORMAL": self._accessor(normals.astype("<f4"), ARRAY_BUFFER),
        }
        indices = self._accessor(triangles.astype("<u4").ravel(), ELEMENT_ARRAY_BUFFER)
        primitive = {"attributes": attributes, "indices": indices, "material": len(materials) - 1}
        meshes.append({"name": name, "primitives": [primitive]})
        nodes.append({"name": name, "mesh": len(meshes) - 1})
        nodes[parent].setdefault("children", []).append(len(nodes) - 1)
        return len(nodes) - 1

    def animate(
        self, name: str, times_s: np.ndarray, tracks: dict[tuple[int, str], np.ndarray]
    ) -> None:
        """Each track is a node's `weights`, `rotation` or `translation`, a row for each time."""
        times = self._accessor(times_s.astype("<f4"))
        samplers: list[Json] = []
        channels = []
        for (node, path), rows in tracks.items():
            values = rows.astype("<f4").ravel() if path == "weights" else rows.astype("<f4")
            channels.append({"sampler": len(samplers), "target": {"node": node, "path": path}})
            samplers.append({"input": times, "output": self._accessor(values)})
            self._document["nodes"][node][path] = rows[0].tolist()
        animation = {"name": name, "samplers": samplers, "channels": channels}
        self._document.setdefault("animations", []).append(animation)

    def to_bytes(self) -> bytes:
        self._document["buffers"] = [{"byteLength": len(self._binary)}]
        return glb_bytes(self._document, self._binary)

    def _accessor(self, values: np.ndarray, target: int | None = None) -> int:
        views, accessors = self._document["bufferViews"], self._document["accessors"]
        view = {"buffer": 0, "byteOffset": len(self._binary), "byteLength": values.nbytes}
        views.append(view if target is None else view | {"target": target})
        self._binary += values.tobytes()
        rows = values.reshape(len(values), -1)
        accessors.append(
            {
                "bufferView": len(views) - 1,
                "componentType": COMPONENT_TYPES[values.dtype.str],
                "type": ACCESSOR_TYPES[values.shape[1:]],
                "count": len(values),
                "min": rows.min(0).tolist(),
                "max": rows.max(0).tolist(),
            }
        )
        return len(accessors) - 1
