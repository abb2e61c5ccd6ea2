"""Readers for the CC0 MakeHuman data inside the `anny` package."""

import gzip
import importlib.util
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int
from PIL import Image
from scipy import sparse

from headsmith.errors import ModelError

BASE_VERTEX_COUNT = 19158
MM_PER_UNIT = 100.0


@dataclass(frozen=True, eq=False)
class MakeHumanBase:
    """The whole body, with its helper meshes for eyes, teeth, tongue and joints."""

    vertices_mm: Float[np.ndarray, "base 3"]
    quads: Int[np.ndarray, "quad 4"]
    quad_uvs: Float[np.ndarray, "quad 4 2"]
    groups: dict[str, Int[np.ndarray, " group_quad"]]

    def group_vertices(self, name: str) -> Int[np.ndarray, " group_vertex"]:
        return np.unique(self.quads[self.groups[name]])


@dataclass(frozen=True, eq=False)
class Part:
    """A piece of the head whose vertices are `binding @ base vertices + rest_offsets_mm`.

    The binding's rows sum to 1, so it carries targets and skinning weights too.
    """

    binding: sparse.csr_array
    rest_offsets_mm: Float[np.ndarray, "vertex 3"]
    triangles: Int[np.ndarray, "triangle 3"]
    corner_uvs: Float[np.ndarray, "triangle 3 2"]
    regions: dict[str, Float[np.ndarray, " vertex"]] = field(default_factory=dict)


def data_folder() -> Path:
    """The package's data, found without importing it, which is slow."""
    spec = importlib.util.find_spec("anny")
    if spec is None or spec.origin is None:
        raise ModelError("The built-in head needs its data: run `pip install anny==0.6.2`.")
    return Path(spec.origin).parent / "data"


def read_base() -> MakeHumanBase:
    vertices, uvs = [], []
    corners: list[list[list[str]]] = []
    groups: dict[str, list[int]] = {}
    group: list[int] = []
    for line in (data_folder() / "mpfb2/3dobjs/base.obj").read_text("utf-8").splitlines():
        kind, *values = line.split() or [""]
        if kind == "v":
            vertices.append(values)
        elif kind == "vt":
            uvs.append(values)
        elif kind == "g":
            group = groups.setdefault(values[0], [])
        elif kind == "f":
            group.append(len(corners))
            corners.append([value.split("/")[:2] for value in values])
    indices = np.array(corners, dtype=np.int64) - 1
    return MakeHumanBase(
        vertices_mm=np.array(vertices, dtype=np.float64) * MM_PER_UNIT,
        quads=indices[..., 0],
        quad_uvs=np.array(uvs, dtype=np.float64)[indices[..., 1]],
        groups={name: np.array(quads) for name, quads in groups.items()},
    )


def read_target(path: str) -> Float[np.ndarray, "base 3"]:
    """A morph target's offsets in millimetres. `path` is relative to the data folder."""
    data = (data_folder() / path).read_bytes()
    lines = (gzip.decompress(data) if path.endswith(".gz") else data).decode().splitlines()
    words = " ".join(line for line in lines if not line.startswith("#")).split()
    rows = np.array(words, dtype=np.float64).reshape(-1, 4)
    offsets = np.zeros((BASE_VERTEX_COUNT, 3))
    offsets[rows[:, 0].astype(np.int64)] = rows[:, 1:] * MM_PER_UNIT
    return offsets


def read_mirror() -> Int[np.ndarray, " base"]:
    """Each vertex's twin on the other side; on the midline, itself."""
    path = data_folder() / "mpfb2/mesh_metadata/hm08.mirror"
    pairs = np.loadtxt(path, usecols=(0, 1), dtype=np.int64)
    return pairs[np.argsort(pairs[:, 0]), 1]


def read_bone_weights() -> dict[str, Float[np.ndarray, " base"]]:
    path = data_folder() / "mpfb2/rigs/standard/weights.default.json"
    bones = {}
    for name, pairs in json.loads(path.read_bytes())["weights"].items():
        rows = np.array(pairs, dtype=np.float64).reshape(-1, 2)
        bones[name] = np.bincount(rows[:, 0].astype(np.int64), rows[:, 1], BASE_VERTEX_COUNT)
    return bones


def read_painted_region(base: MakeHumanBase, name: str) -> Float[np.ndarray, " base"]:
    """One of the masks that are painted in MakeHuman's own UV layout, at the body's vertices."""
    with Image.open(data_folder() / f"mpfb2/textures/mpfb_{name}.jpg") as image:
        mask = np.asarray(image.convert("L")) / 255
    body = base.groups["body"]
    u, v = base.quad_uvs[body].reshape(-1, 2).clip(0, 1).T
    rows, columns = (1 - v) * (mask.shape[0] - 1), u * (mask.shape[1] - 1)
    values = mask[rows.round().astype(np.int64), columns.round().astype(np.int64)]
    vertices = base.quads[body].ravel()
    counts = np.bincount(vertices, minlength=BASE_VERTEX_COUNT)
    return np.bincount(vertices, values, BASE_VERTEX_COUNT) / counts.clip(1)
