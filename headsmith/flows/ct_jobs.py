"""The DAG of one CT: extraction, the face's registration, then the skull's."""

from dataclasses import dataclass

from headsmith.flows.walking import Walker
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.store.artifacts import Store
from headsmith.tasks.cts import (
    MESHES_FILE,
    CtRef,
    ExtractCt,
    RegisterCtFace,
    RegisterCtSkull,
    ShareSkull,
)
from headsmith.tasks.output import OutputFile, stored_files
from headsmith.tasks.scan_inputs import FileRef


@dataclass(frozen=True)
class RegisteredCt:
    extraction: Artifact
    skull: Artifact


@dataclass(frozen=True)
class CtJob:
    name: str
    ct: CtRef
    landmarks: FileRef | None

    @property
    def source_sha256(self) -> str:
        return hash_of([self.ct.sha256, self.landmarks and self.landmarks.sha256])

    def walk(self, run: Walker) -> RegisteredCt:
        settings, extraction = run.settings, run(ExtractCt(self.ct))
        # The unit is known, whatever the settings say about the scans beside it.
        in_mm = settings.registration.model_copy(update={"mm_per_unit": 1.0})
        face = run(RegisterCtFace(extraction, in_mm))
        parts = extraction, face, run(ShareSkull()), self.landmarks
        skull = run(RegisterCtSkull(*parts, settings.skull_registration))
        run.sound(extraction, skull)
        return RegisteredCt(extraction, skull)


def ct_files(store: Store, *artifacts: Artifact) -> dict[str, OutputFile]:
    files = {name: file for each in artifacts for name, file in stored_files(store, each).items()}
    del files[MESHES_FILE]
    return files
