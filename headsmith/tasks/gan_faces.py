"""The faces in a built dataset, or among the heads that `photos` made, as shards for the GAN."""

import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.datasets import Tables, list_versions, read_checked, read_manifest
from headsmith.schemas.artifacts import Artifact, Recipe
from headsmith.schemas.dataset import SHAPE_FILE
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, printable
from headsmith.tasks.steps import GeometryStep
from headsmith.tasks.training import TENSORS, read_tensors

if TYPE_CHECKING:
    import numpy as np

    from headsmith.models.gan.faces import Faces

VERSION = 1
REJECTED = "rejected.txt"
SOURCES = "a dataset that `headsmith dataset` built, or a folder of heads from `headsmith photos`"
HEAD_FILES = {"albedo": "albedo.png", "mask": "visibility.png", "shape": "neutral.obj"}
VALID_FROM = 200
"""In a mask. Below it, a head's texel was filled in or borrowed from the other side."""
LEAST_VALID_SHARE = 0.05


@dataclass(frozen=True)
class SourceFace:
    name: str
    person: str
    files: Mapping[str, tuple[Location, str]]
    """The place and SHA-256 of its `albedo`, `mask` and `shape`."""


@dataclass(frozen=True)
class Source:
    faces: Sequence[SourceFace]
    warnings: Sequence[str]
    reserved: Sequence[str]
    """People whom the dataset holds out."""
    summary: Mapping[str, Any]


def read_source(root: Location) -> Source:
    versions = list_versions(root)
    source = _dataset(root, versions[-1]) if versions else _heads(root)
    if not source.faces and not source.warnings:
        raise HeadsmithError(f"{root} holds no textures. `train gan` needs {SOURCES}.")
    return source


@dataclass(frozen=True)
class GatherFace(GeometryStep):
    """A face that cannot be used gives a file with the reason."""

    face: SourceFace
    size: int

    @property
    def recipe(self) -> Recipe:
        inputs = {role: [sha256] for role, (_, sha256) in self.face.files.items()}
        settings: dict[str, Any] = {"gan": "face", "size": self.size}
        return Recipe(
            kind="shard", version=VERSION, settings=settings, inputs=inputs, models=self.head_name
        )

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch
        import torch

        from headsmith.formats.srgb import bytes_to_linear
        from headsmith.models.gan.faces import Face
        from headsmith.models.gan.layers import resized
        from headsmith.models.gan.weights import flattened

        files = {role: read_checked(*file) for role, file in self.face.files.items()}
        try:
            albedo = bytes_to_linear(_pixels(files["albedo"], "RGB", "texture"))
            valid = _pixels(files["mask"], "L", "mask") >= VALID_FROM
            skin, matched = map(torch.from_numpy, self._shape(files["shape"]))
            picture = torch.from_numpy(albedo).permute(2, 0, 1)[None]
            mask = resized(torch.from_numpy(valid).float()[None, None], picture.shape[-1]).round()
            face = Face.of(picture, mask, skin, matched, self.size)
            if face.mask.mean() < LEAST_VALID_SHARE:
                raise InputError("almost none of its texture is valid")
        except InputError as error:
            return {REJECTED: str(error).encode()}
        return {TENSORS: safetensors.torch.save(flattened(face))}

    def _shape(self, data: bytes) -> "tuple[np.ndarray, np.ndarray]":
        import numpy as np
        import safetensors.numpy

        from headsmith.models.gan.surface import skin_count

        model = self.head_model()
        try:
            if self.face.files["shape"][0].path.endswith(SHAPE_FILE):
                arrays = safetensors.numpy.load(data)
                vertices, matched = arrays["rest_vertices"], arrays["matched"]
            else:
                lines = [line.split()[1:4] for line in data.splitlines() if line[:2] == b"v "]
                vertices, matched = np.array(lines, np.float32), np.ones(len(lines), bool)
            if vertices.shape[1:] != (3,) or not np.isfinite(vertices).all():
                raise ValueError
        except (safetensors.SafetensorError, KeyError, ValueError) as error:
            raise InputError("its mesh is damaged") from error
        exported = int(model.triangles[model.material_mask("skin", "eyes")].max()) + 1
        if len(vertices) not in (exported, len(model.template)):
            raise InputError(
                f"its mesh has {len(vertices):,} vertices, so it is not of the head model "
                f"{model.name}. Name the one that it was made with by --model"
            )
        return vertices[: skin_count(model)].copy(), matched[: skin_count(model)].copy()


def faces_in(store: Store, shards: Sequence[Artifact], size: int | None = None) -> "Faces":
    from headsmith.models.gan.faces import Face, Faces

    def read(index: int) -> Face:
        face = Face(**read_tensors(store, shards[index]))
        if size in (None, face.pixels.shape[-1]):
            return face
        return Face.of(face.albedo, face.mask, face.skin, face.matched, size or 0)

    return Faces(len(shards), read)


def _pixels(data: bytes, mode: str, noun: str) -> "np.ndarray":
    import numpy as np
    from PIL import Image

    try:
        with Image.open(io.BytesIO(data)) as image:
            if image.width != image.height:
                raise InputError(f"its {noun} is not square")
            if image.mode.startswith("I"):  # 16 bits, which Pillow would clip and not scale
                return np.array(Image.fromarray((np.array(image) >> 8).astype("u1")).convert(mode))
            return np.array(image.convert(mode))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"its {noun} is damaged, or is no picture") from error


def _dataset(root: Location, version: int) -> Source:
    """Every expression's texture goes with the person's neutral shape (section 9)."""
    manifest = read_manifest(root, version)
    tables = Tables.read(root, manifest)
    hashes = {file.path: file.sha256 for file in tables.files}
    folders = {scan.input: scan.folder for scan in tables.scans if "poor_fit" not in scan.flags}
    neutrals = {row.person: folders.get(row.neutral_input or "") for row in tables.people}
    faces, warnings = [], []
    for scan in tables.scans:
        if scan.has_albedo and scan.input in folders:
            paths = {
                "albedo": f"{scan.folder}/albedo.png",
                "mask": f"{scan.folder}/valid.png",
                "shape": f"{neutrals.get(scan.person) or scan.folder}/{SHAPE_FILE}",
            }
            files = {role: (root / path, hashes[path]) for role, path in paths.items()}
            faces.append(SourceFace(scan.input, scan.person, files))
        else:
            cause = "its registration is poor" if scan.has_albedo else "it has no colour"
            warnings.append(f"{scan.input} was left out: {cause}.")
    reserved = [row.person for row in tables.people if row.split != "train"]
    summary = {"dataset_version": manifest.version, "dataset_digest": manifest.digest}
    return Source(faces, warnings, reserved, summary)


def _heads(root: Location) -> Source:
    """A head's folder names its person."""
    faces, warnings = [], []
    for path in root.sizes():
        *folders, file = path.split("/")
        if file != "head.json" or not folders or any(own.startswith(".") for own in folders):
            continue
        folder, name = root / "/".join(folders), printable("/".join(folders))
        files = {role: (folder / own).read() for role, own in HEAD_FILES.items()}
        if missing := [HEAD_FILES[role] for role, data in files.items() if data is None]:
            warnings.append(f"{name} was left out: it has no {missing[0]}.")
            continue
        places = {
            role: (folder / HEAD_FILES[role], hashlib.sha256(data or b"").hexdigest())
            for role, data in files.items()
        }
        faces.append(SourceFace(name, printable(folders[-1]), places))
    return Source(faces, warnings, (), {})
