"""The faces in a built dataset, or among the heads that `photos` made, as shards for the GAN."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.datasets import list_versions, read_checked
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.dataset import SHAPE_FILE
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.face_sources import (
    VALID_FROM,
    Source,
    SourceFace,
    dataset_faces,
    head_faces,
    square_pixels,
)
from headsmith.tasks.keys import (
    hashed_files,
)
from headsmith.tasks.steps import (
    GeometryStep,
)
from headsmith.tasks.training import TENSORS, read_tensors

if TYPE_CHECKING:
    import numpy as np

    from headsmith.models.gan.faces import Faces

REJECTED = "rejected.txt"
SOURCES = "a dataset that `headsmith dataset` built, or a folder of heads from `headsmith photos`"
LEAST_VALID_SHARE = 0.05


def read_source(root: Location) -> Source:
    versions = list_versions(root)
    source = dataset_faces(root, versions[-1]) if versions else head_faces(root)
    if not source.faces and not source.warnings:
        raise HeadsmithError(f"{root} holds no textures. `train gan` needs {SOURCES}.")
    return source


@dataclass(frozen=True)
class GatherFace(GeometryStep, kind="shard", version=1, tag={"gan": "face"}):
    """A face that cannot be used gives a file with the reason."""

    face: SourceFace
    size: int

    def in_key(self) -> dict[str, Any]:
        return {"face": hashed_files(self.face.files)}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch
        import torch

        from headsmith.formats.srgb import bytes_to_linear
        from headsmith.models.gan.faces import Face
        from headsmith.models.gan.layers import resized
        from headsmith.models.gan.weights import flattened

        files = {role: read_checked(*file) for role, file in self.face.files.items()}
        try:
            albedo = bytes_to_linear(square_pixels(files["albedo"], "RGB", "texture"))
            valid = square_pixels(files["mask"], "L", "mask") >= VALID_FROM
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
