"""A registered scan as the files of its folder."""

import math

import numpy as np
import safetensors.numpy

from headsmith.formats import obj
from headsmith.models.head.export import OBJ_MATERIALS, ROUGHNESS
from headsmith.models.head.model import MATERIALS, HeadModel
from headsmith.models.registration.result import Registration

DECIMALS_OF_A_MM = 4
PLAIN_MATERIAL = "newmtl {}\nKd 0.7 0.7 0.7\n\n"


def registered_obj(registration: Registration, has_albedo: bool) -> dict[str, bytes]:
    """In the scan's own frame and units. Its material expects the baked maps beside it."""
    groups = {
        name: np.flatnonzero(registration.triangle_materials == MATERIALS.index(name))
        for name in OBJ_MATERIALS
    }
    surface = obj.encode_surface(registration.triangles, registration.corner_uvs, groups)
    vertices = registration.in_scan_frame(registration.vertices)
    decimals = max(0, DECIMALS_OF_A_MM + math.ceil(math.log10(registration.summary.mm_per_unit)))
    materials = {name: PLAIN_MATERIAL.format(name).encode() for name in groups}
    if has_albedo:
        materials["skin"] = obj.encode_material(
            "skin", "albedo.png", ROUGHNESS["skin"], "normal.png"
        )
    return {
        "registered.obj": obj.encode_obj(vertices, surface, "registered.mtl", decimals),
        "registered.mtl": b"".join(materials.values()),
    }


def shape_file(model: HeadModel, registration: Registration) -> bytes:
    """The arrays of a `reader.Shape`."""
    summary = registration.summary
    weights = model.expression_weights(summary.expression).numpy()
    offsets = summary.size * np.tensordot(weights, model.expression_basis.numpy(), 1)
    shared = int(model.triangles[model.material_mask(*OBJ_MATERIALS)].max()) + 1
    matched = np.zeros(len(registration.model_vertices), bool)
    matched[:shared] = registration.matched[:shared]
    numbers = {
        "vertices": registration.model_vertices,
        "rest_vertices": registration.model_vertices - offsets,
        "identity": summary.identity,
        "expression": weights,
    }
    arrays = {name: np.ascontiguousarray(values, np.float32) for name, values in numbers.items()}
    return safetensors.numpy.save({**arrays, "matched": matched})
