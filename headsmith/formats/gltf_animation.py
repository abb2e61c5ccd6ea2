"""Morph weights over time, added to a file from `encode_glb`."""

import json
import struct

import numpy as np
from jaxtyping import Float

from headsmith.formats.gltf import COMPONENT_TYPES, glb_bytes


def animated_glb(
    glb: bytes, times_s: Float[np.ndarray, " frame"], weights: Float[np.ndarray, "frame target"]
) -> bytes:
    """The same file with one animation of its mesh's morph targets, linear between the frames."""
    (length,) = struct.unpack_from("<I", glb, 12)
    document, binary = json.loads(glb[20 : 20 + length]), bytearray(glb[28 + length :])
    views, accessors = document["bufferViews"], document["accessors"]
    for values in (times_s.astype("<f4"), weights.astype("<f4").ravel()):
        views.append({"buffer": 0, "byteOffset": len(binary), "byteLength": values.nbytes})
        accessors.append(
            {
                "bufferView": len(views) - 1,
                "componentType": COMPONENT_TYPES["<f4"],
                "type": "SCALAR",
                "count": len(values),
                "min": [float(values.min())],
                "max": [float(values.max())],
            }
        )
        binary += values.tobytes()
    node = next(index for index, node in enumerate(document["nodes"]) if "mesh" in node)
    sampler = {"input": len(accessors) - 2, "output": len(accessors) - 1}
    channel = {"sampler": 0, "target": {"node": node, "path": "weights"}}
    document["animations"] = [{"name": "expression", "samplers": [sampler], "channels": [channel]}]
    document["buffers"] = [{"byteLength": len(binary)}]
    return glb_bytes(document, binary)
