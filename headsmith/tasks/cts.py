"""The steps from one CT to its folder. Models are imported only by a step that runs."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from headsmith.errors import InputError
from headsmith.formats import obj
from headsmith.formats.sources import SourceFile
from headsmith.models.head.names import BUILTIN_HEAD_NAME
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.ct import (
    CT_SHAPE_FILE,
    EXTRACTION_FILE,
    EXTRACTION_PICTURE,
    MOST_FILES,
    SKULL_PICTURE,
    SKULL_SUMMARY_FILE,
    ExtractionSummary,
    SkullRegistrationSettings,
    SkullSummary,
)
from headsmith.schemas.dataset import SUMMARY_FILE
from headsmith.schemas.registration import RegistrationSettings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.scans import ARRAYS_FILE, RegisterScan, read_registration
from headsmith.tasks.steps import (
    DEFAULT_SKULL,
    MEDIAPIPE,
    GeometryStep,
    HeadStep,
    InputStep,
)

if TYPE_CHECKING:
    from headsmith.formats.volumes.grid import Volume
    from headsmith.models.ct.extraction import Extraction

MESHES_FILE, ALIGNMENT_FILE = "meshes.safetensors", "scan.json"
SKULL_FILE = "skull.safetensors"
BUILTIN_MODELS = {"head": BUILTIN_HEAD_NAME, **MEDIAPIPE}
FRAME_NOTE = b"# SPACE=LPS\n"
"""3D Slicer reads a mesh's frame from this comment."""


@dataclass(frozen=True)
class CtRef:
    """A volume's files, with the hashes that they had when the run was planned."""

    files: Sequence[FileRef]
    series: int | None = None

    @classmethod
    def of(
        cls, files: Sequence[SourceFile], series: int | None = None, store: Store | None = None
    ) -> Self:
        """Raises `InputError`. With a store, an unchanged object is not downloaded again."""
        if len(files) > MOST_FILES:
            raise InputError(f"it holds over {MOST_FILES} files: give the folder of one series")
        return cls([FileRef.of(file, store) for file in files], series)

    @property
    def sha256(self) -> str:
        """The same whatever the files are called."""
        return hash_of([sorted(file.sha256 for file in self.files), self.series])

    def load(self) -> "Volume":
        from headsmith.formats.volumes.reading import decode_volume

        with tempfile.TemporaryDirectory(prefix="headsmith-") as scratch:
            copies = []
            for number, each in enumerate(self.files):
                each.copy_to(path := Path(scratch, str(number)))
                copies.append(SourceFile(each.file.name, Location.parse(path)))
            return decode_volume(copies, self.series)


@dataclass(frozen=True)
class ExtractCt(InputStep, kind="extraction", version=1, models=BUILTIN_MODELS):
    """It places the head by the built-in one, so that another head model changes no key."""

    ct: CtRef

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        volume = self.ct.load()

        from headsmith.models.ct.extraction import extract_skull
        from headsmith.reports.ct import extraction_picture

        found = extract_skull(volume)
        return {
            **{
                f"{name}.obj": FRAME_NOTE + obj.encode_bare(shell.vertices, shell.triangles)
                for name, shell in found.parts.items()
            },
            EXTRACTION_FILE: found.summary.model_dump_json(indent=1).encode(),
            EXTRACTION_PICTURE: extraction_picture(found),
            MESHES_FILE: found.to_bytes(),
        }


@dataclass(frozen=True)
class RegisterCtFace(
    InputStep, GeometryStep, kind="registration", version=RegisterScan.version, models=MEDIAPIPE
):
    extraction: Artifact
    settings: RegistrationSettings

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.ct.subject import register_face

        ct = read_extraction(store, self.extraction)
        found = register_face(self.head_model(), ct, self.settings, device)
        return {
            SUMMARY_FILE: found.summary.model_dump_json(indent=1).encode(),
            ARRAYS_FILE: found.to_bytes(),
        }


class ShareSkull(HeadStep, kind="topology", version=1, models=DEFAULT_SKULL):
    """The skull that CTs are registered with. It is never a learned one.

    So its content outlasts `train head`, and a new version registers no CT again.
    """

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.models.skull.default import skull_of

        tensors = skull_of(self.head_model().without_statistics()).to_tensors()
        return {SKULL_FILE: safetensors.torch.save({k: v.contiguous() for k, v in tensors.items()})}


@dataclass(frozen=True)
class RegisterCtSkull(InputStep, GeometryStep, kind="skull", version=1):
    extraction: Artifact
    face: Artifact
    skull: Artifact
    landmarks: FileRef | None
    settings: SkullRegistrationSettings

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        import safetensors.torch

        from headsmith.formats.skull_landmarks import read_skull_landmarks
        from headsmith.models.ct.subject import register_bones
        from headsmith.models.dataset.files import registered_obj
        from headsmith.models.head.skull import Skull
        from headsmith.reports.ct import registration_picture

        start = Skull.from_tensors(safetensors.torch.load(store.read(self.skull, SKULL_FILE)))
        model = replace(self.head_model(), skull=start)
        face, given = read_registration(store, self.face), None
        if self.landmarks:
            try:
                with self.landmarks.copied() as path:
                    given = read_skull_landmarks(path, start.landmarks)
            except InputError as error:
                raise InputError(f"its landmark file cannot be used: {error}") from error
        ct = read_extraction(store, self.extraction)
        shape, summary = register_bones(model, ct, face, self.settings, given)
        skull = obj.encode_bare(face.in_scan_frame(shape.bones.vertices), shape.bones.triangles)
        return {
            **registered_obj(face, has_albedo=False),
            "skull.obj": FRAME_NOTE + skull,
            SKULL_SUMMARY_FILE: summary.model_dump_json(indent=1).encode(),
            SKULL_PICTURE: registration_picture(shape.bones, shape.bones_matched),
            CT_SHAPE_FILE: shape.to_bytes(),
        }


@dataclass(frozen=True)
class AlignScan(InputStep, kind="alignment", version=1, models=BUILTIN_MODELS):
    extraction: Artifact
    scan: ScanRef
    settings: RegistrationSettings

    def make_or_reject(self, store: Store, device: str) -> dict[str, bytes]:
        import numpy as np

        from headsmith.formats.scan_export import scan_files
        from headsmith.geometry.similarity import Similarity
        from headsmith.models.ct.scan_alignment import align_to_skin

        scan, ct = self.scan.load(), read_extraction(store, self.extraction)
        found = align_to_skin(scan, ct, self.settings, device)
        vertices = Similarity.of_matrix(np.array(found.to_volume))(scan.vertices)
        summary = found.model_dump_json(indent=1).encode()
        return {**scan_files(scan, vertices, "scan"), ALIGNMENT_FILE: summary}


def read_extraction(store: Store, extraction: Artifact) -> "Extraction":
    from headsmith.models.ct.extraction import Extraction

    summary = read_extraction_summary(store, extraction)
    return Extraction.from_bytes(summary, store.read(extraction, MESHES_FILE))


def read_extraction_summary(store: Store, extraction: Artifact) -> ExtractionSummary:
    return ExtractionSummary.model_validate_json(store.read(extraction, EXTRACTION_FILE))


def read_skull_summary(store: Store, skull: Artifact) -> SkullSummary:
    return SkullSummary.model_validate_json(store.read(skull, SKULL_SUMMARY_FILE))
