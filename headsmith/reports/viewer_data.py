"""Heads as script files for the gallery's viewer.

A page opened as a file may neither fetch data nor make textures from picture files, but it may
run scripts. Each of these leaves its content in the `payload` of its own script element.
"""

import base64
import hashlib
import io
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import UInt8
from PIL import Image

from headsmith.geometry.seams import split_at_seams
from headsmith.models.head.materials import MATERIAL_MAPS
from headsmith.schemas.head import HeadFit

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel

HEAD_SCRIPT = "viewer.js"
LARGEST_TEXTURE_PX = 2048
JPEG_QUALITY = 88
INT16_MAX = 32767


def viewer_files(
    model: "HeadModel", fit: HeadFit, maps: Mapping[str, UInt8[np.ndarray, "height width 3"]]
) -> dict[str, bytes]:
    """What the viewer needs in a head's folder.

    `maps` holds sRGB `albedo`, `eyes` and `mouth` and, if the skin has one, its `normal` map.
    """
    neutral = model.vertices(model.template.new_tensor(fit.identity))
    payload = {
        "vertices": _base64(neutral.cpu().numpy(), "<f4"),
        "textures": {
            material: _jpeg_uri(maps[name])
            for material, name in (MATERIAL_MAPS | {"skinNormal": "normal"}).items()
            if name in maps
        },
        "expressions": [
            {name: round(weight, 3) for name, weight in view.expression.items()}
            for view in fit.views
        ],
    }
    return {HEAD_SCRIPT: _script(payload)}


def shared_viewer_files(model: "HeadModel") -> dict[str, bytes]:
    """What all heads of a model share, by path from the run's folder."""
    model = model.to("cpu")
    parts = []
    for material in MATERIAL_MAPS:
        chosen = model.material_mask(material)
        if chosen.any():
            mesh = split_at_seams(model.triangles[chosen].numpy(), model.corner_uvs[chosen].numpy())
            parts.append(
                {
                    "material": material,
                    "sources": _base64(mesh.sources, "<u4"),
                    "uvs": _base64(mesh.uvs, "<f4"),
                    "triangles": _base64(mesh.triangles, "<u4"),
                }
            )
    basis = model.expression_basis.numpy()
    step_mm = float(np.abs(basis).max(initial=1)) / INT16_MAX
    targets = []
    for name, steps in zip(model.expression_names, np.round(basis / step_mm), strict=True):
        moved = np.flatnonzero(steps.any(axis=1))
        targets.append(
            {"name": name, "moved": _base64(moved, "<u4"), "steps": _base64(steps[moved], "<i2")}
        )
    payload = {"parts": parts, "targets": targets, "stepMm": step_mm}
    return {model_script(model.name): _script(payload)}


def model_script(model_name: str) -> str:
    """Where a model's shared data lie. Hashed, since a model's name need not suit a file."""
    return f"viewer/model-{hashlib.sha256(model_name.encode()).hexdigest()[:12]}.js"


def _script(payload: dict[str, Any]) -> bytes:
    text = json.dumps(payload, separators=(",", ":"))
    return f"document.currentScript.payload = {text};\n".encode()


def _base64(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _jpeg_uri(pixels: UInt8[np.ndarray, "height width 3"]) -> str:
    image = Image.fromarray(pixels)
    image = image.reduce(math.ceil(max(image.size) / LARGEST_TEXTURE_PX))
    file = io.BytesIO()
    image.save(file, "JPEG", quality=JPEG_QUALITY, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()
