"""The steps of `train head` that read one person: their shapes, and their albedo."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.errors import InputError
from headsmith.formats.datasets import read_checked
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.dataset import SUMMARY_FILE
from headsmith.schemas.head_training import ShapeSettings
from headsmith.schemas.registration import RegistrationSettings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.face_sources import VALID_FROM, square_pixels
from headsmith.tasks.keys import (
    Ingredients,
    keyed_as,
    only,
)
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.scans import ARRAYS_FILE, read_points, read_registration
from headsmith.tasks.steps import (
    MEDIAPIPE,
    GeometryStep,
    InputStep,
    Latest,
)
from headsmith.tasks.training import TENSORS

if TYPE_CHECKING:
    from headsmith.models.statistics.carrying import Carrier
    from headsmith.models.statistics.projection import Space
    from headsmith.models.statistics.subjects import Shape

DIGEST = "mesh.txt"
LEAST_SEEN_SHARE = 0.2
"""Of the face. An albedo with less valid has no sure tone."""

Stored = tuple[Location, str]
"""A file and its SHA-256."""

_latest_carrier: Latest["Carrier"] = Latest()


@dataclass(frozen=True)
class NameMesh(InputStep, kind="shard", version=1, tag={"head": "mesh"}):
    """What scans with the same triangles have in common. It is empty for a point cloud."""

    scan: ScanRef

    def in_key(self) -> dict[str, Any]:
        return {"scan": keyed_as("mesh", self.scan)}

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.statistics.carrying import mesh_digest

        return {DIGEST: (mesh_digest(self.scan.load()) or "").encode()}


@dataclass(frozen=True)
class RegisterMean(
    InputStep, GeometryStep, kind="shard", version=1, models=MEDIAPIPE, tag={"head": "mean"}
):
    """Of scans that share a mesh. The landmarks are the first one's."""

    scans: Sequence[ScanRef]
    landmarks: FileRef | None
    settings: RegistrationSettings

    def in_key(self) -> dict[str, Any]:
        return {"scans": keyed_as("mean", [*self.scans, self.landmarks]), "landmarks": None}

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.numpy

        from headsmith.models.registration.register import register_scan
        from headsmith.models.statistics.carrying import mean_scan, moved_along

        mean, points = mean_scan(scan.load() for scan in self.scans), read_points(self.landmarks)
        if points is not None:
            points = moved_along(points, self.scans[0].load(), mean)
        found = register_scan(self.head_model(), mean, self.settings, points, device)
        return {
            SUMMARY_FILE: found.summary.model_dump_json(indent=1).encode(),
            ARRAYS_FILE: found.to_bytes(),
            TENSORS: safetensors.numpy.save({"mean": mean.vertices}),
        }


@dataclass(frozen=True)
class DatasetShape:
    file: Stored
    is_neutral: bool

    @property
    def sha256(self) -> str:
        return hash_of([self.file[1], self.is_neutral])

    def load(self, store: Store, space: "Space") -> "Shape":
        import safetensors.numpy

        from headsmith.models.statistics.subjects import Shape

        arrays = safetensors.numpy.load(read_checked(*self.file))
        return Shape(arrays["vertices"].astype(float), arrays["matched"], self.is_neutral)


@dataclass(frozen=True)
class ScanShape:
    registration: Artifact
    """Of this scan, or of the mean that it is carried from."""
    carried: ScanRef | None
    settings: RegistrationSettings
    is_neutral: bool

    @property
    def sha256(self) -> str:
        own = self.carried.sha256 if self.carried else None
        return hash_of([self.registration.content_hash, own, self.is_neutral])

    def load(self, store: Store, space: "Space") -> "Shape":
        import safetensors.numpy

        from headsmith.models.statistics.carrying import Carrier
        from headsmith.models.statistics.subjects import Shape

        if self.carried is None:
            own = read_registration(store, self.registration)
            return Shape(own.model_vertices.astype(float), own.matched, self.is_neutral)
        scan = self.carried.load()

        def made() -> Carrier:
            vertices = safetensors.numpy.load(store.read(self.registration, TENSORS))["mean"]
            mean = dataclasses.replace(scan, vertices=vertices)
            return Carrier.of(space, mean, read_registration(store, self.registration))

        carrier = _latest_carrier.get(self.registration.key, made)
        return Shape(carrier.carry(scan, self.settings), carrier.matched, self.is_neutral)


@dataclass(frozen=True)
class ProjectPerson(InputStep, GeometryStep, kind="shard", version=1, tag={"head": "shapes"}):
    shapes: Sequence[DatasetShape | ScanShape]
    settings: ShapeSettings

    def in_key(self) -> dict[str, Any]:
        registrations = [own.registration for own in self.shapes if isinstance(own, ScanShape)]
        return {
            "settings": only(self.settings, "surface_mm", "slide_mm", "feature_slide_mm"),
            "registrations": Ingredients(parents=registrations),
        }

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.statistics.projection import space_of
        from headsmith.models.statistics.subjects import subject_of

        space = space_of(self.head_model())
        shapes = (shape.load(store, space) for shape in self.shapes)
        return {TENSORS: subject_of(space, shapes, self.settings).to_bytes()}


@dataclass(frozen=True)
class GatherAlbedo(InputStep, GeometryStep, kind="shard", version=1, tag={"head": "albedo"}):
    albedo: Stored
    mask: Stored
    size: int
    made_by: Sequence[Artifact] = ()

    def in_key(self) -> dict[str, Any]:
        return {
            "albedo": Ingredients(inputs={"albedo": [self.albedo[1], self.mask[1]]}),
            "mask": None,
            "made_by": Ingredients(parents=self.made_by),
        }

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.statistics.texels import MaskedAlbedo, layout_of, resized

        colours = square_pixels(read_checked(*self.albedo), "RGB", "texture")
        valid = square_pixels(read_checked(*self.mask), "L", "mask") >= VALID_FROM
        albedo = MaskedAlbedo.of(colours, resized(valid, len(colours)) > 0.5, self.size)
        if layout_of(self.head_model(), self.size).seen_share(albedo) < LEAST_SEEN_SHARE:
            raise InputError("too little of its face's texture is valid")
        return {TENSORS: albedo.to_bytes()}
