"""The steps from one scan to its folder. Models are imported only by a step that runs."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from headsmith.errors import InputError
from headsmith.formats.images import jpeg_bytes
from headsmith.models.baking.maps import map_files, read_maps
from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.baking import BakeSettings
from headsmith.schemas.dataset import (
    HEAT_MAP_FILE,
    MEASURES_FILE,
    MODEL_FILE,
    SHAPE_FILE,
    SUMMARY_FILE,
    ScanMeasures,
)
from headsmith.schemas.registration import RegistrationSettings, RegistrationSummary
from headsmith.store.artifacts import Store
from headsmith.tasks.keys import (
    Ingredients,
)
from headsmith.tasks.photos import load_models
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.steps import (
    MEDIAPIPE,
    GeometryStep,
    InputStep,
)

if TYPE_CHECKING:
    import numpy as np

    from headsmith.models.registration.result import Registration

ARRAYS_FILE = "registration.safetensors"
QUICKLY_READ_BYTES = 30_000_000


@dataclass(frozen=True)
class RegisterScan(InputStep, GeometryStep, kind="registration", version=1, models=MEDIAPIPE):
    scan: ScanRef
    landmarks: FileRef | None
    settings: RegistrationSettings

    def is_plainly_unreadable(self) -> bool:
        """As far as that takes no model, and little time and memory, to find out."""
        size = (self.scan.mesh.file.location.info() or {}).get("size")
        try:
            read_points(self.landmarks)
            if size is not None and size < QUICKLY_READ_BYTES:
                self.scan.load()
        except InputError:
            return True
        return False

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        points, scan = read_points(self.landmarks), self.scan.load()

        from headsmith.models.registration.register import register_scan

        found = register_scan(self.head_model(), scan, self.settings, points, device)
        warnings = list(dict.fromkeys([*scan.warnings, *found.summary.warnings]))
        summary = found.summary.model_copy(update={"warnings": warnings})
        return {
            SUMMARY_FILE: summary.model_dump_json(indent=1).encode(),
            ARRAYS_FILE: found.to_bytes(),
        }


def read_points(landmarks: FileRef | None) -> "np.ndarray | None":
    from headsmith.formats.landmark_files import read_landmarks

    if landmarks is None:
        return None
    try:
        with landmarks.copied() as path:
            return read_landmarks(path)
    except InputError as error:
        raise InputError(f"its landmark file cannot be used: {error}") from error


@dataclass(frozen=True)
class BakeMaps(InputStep, GeometryStep, kind="maps", version=1):
    scan: ScanRef
    registration: Artifact
    settings: BakeSettings

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.baking.bake import bake_scan

        registration = read_registration(store, self.registration)
        return map_files(
            bake_scan(self.head_model(), self.scan.load(), registration, self.settings)
        )


@dataclass(frozen=True)
class CheckQuality(GeometryStep, kind="quality", version=1):
    """Measures and a picture. The limits are applied later, so changing one computes nothing."""

    registration: Artifact
    maps: Artifact

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.reports.heat_map import draw_heat_map

        registration = read_registration(store, self.registration)
        maps = read_maps(partial(blob_if_any, store, self.maps))
        summary = registration.summary
        measures = ScanMeasures(
            has_albedo=maps.albedo is not None,
            mm_per_unit=summary.mm_per_unit,
            unit=summary.unit,
            landmark_source=summary.landmark_source,
            distance_median_mm=summary.distance_mm.median,
            distance_p95_mm=summary.distance_mm.p95,
            face_valid_share=maps.face_valid_share,
            warnings=summary.warnings,
        )
        return {
            MEASURES_FILE: measures.model_dump_json(indent=1).encode(),
            HEAT_MAP_FILE: jpeg_bytes(draw_heat_map(registration, maps)),
        }


@dataclass(frozen=True)
class ExportMesh(GeometryStep, kind="mesh", version=1):
    registration: Artifact
    maps: Artifact

    def in_key(self) -> dict[str, Any]:
        has_albedo = "albedo.png" in self.maps.blobs
        return {"maps": Ingredients(settings={"has_albedo": has_albedo}, parents=[self.maps])}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.dataset.files import registered_obj, shape_file

        registration = read_registration(store, self.registration)
        files = registered_obj(registration, "albedo.png" in self.maps.blobs)
        return {**files, SHAPE_FILE: shape_file(self.head_model(), registration)}


class ShareModel(GeometryStep, kind="topology", version=1):
    """A dataset holds the model that it was registered to, and so outlives a change of it."""

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        return {MODEL_FILE: self.head_model().to_bytes()}


def read_registration(store: Store, registration: Artifact) -> "Registration":
    from headsmith.models.registration.result import Registration

    summary = RegistrationSummary.model_validate_json(store.read(registration, SUMMARY_FILE))
    return Registration.from_bytes(summary, store.read(registration, ARRAYS_FILE))


def read_measures(store: Store, quality: Artifact) -> ScanMeasures:
    return ScanMeasures.model_validate_json(store.read(quality, MEASURES_FILE))


def blob_if_any(store: Store, artifact: Artifact, name: str) -> bytes | None:
    return store.read(artifact, name) if name in artifact.blobs else None


def load_scan_models(head: ModelRef) -> None:
    from headsmith.geometry.proximity import load_open3d

    load_models(head.bare)
    load_open3d()
