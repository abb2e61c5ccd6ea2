"""The commands on one CT, each walked in this process."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from headsmith.errors import InputError
from headsmith.flows.ct_jobs import CtJob, ct_files
from headsmith.flows.register import one_file
from headsmith.flows.scan_jobs import Walker, attempt
from headsmith.formats.sources import list_files
from headsmith.models.choice import chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.ct import ExtractionSummary, ScanAlignment, SkullSummary
from headsmith.schemas.registry import ModelVersion, Provenance
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.registry import Registry
from headsmith.tasks.ct_template import MakeTemplate
from headsmith.tasks.cts import (
    ALIGNMENT_FILE,
    AlignScan,
    CtRef,
    ExtractCt,
    read_extraction_summary,
    read_skull_summary,
)
from headsmith.tasks.output import LEDGER, TOP, OutputFolder
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.steps import Step, resolve_device

ACTIVITIES = {
    "extraction": "Extracting skin and bones",
    "registration": "Registering the face",
    "topology": "Preparing the skull template",
    "skull": "Registering the skull",
    "alignment": "Aligning the scan",
    "template": "Refining the template and simulating its traits",
}
MAIN_FILES = ("skin.obj", "cranium.obj", "mandible.obj")
COMMAND = "skull extract"
"""`skull register` adds to the same files, and so may use the same folder."""

Result = TypeVar("Result")


@dataclass(frozen=True)
class _Job(Generic[Result]):
    name: str
    walk: Callable[[Walker], Result]


class CtRun:
    """`series` picks one DICOM series by its number."""

    def __init__(
        self, source: str | Path, series: int | None, settings: Settings, progress: Progress
    ) -> None:
        self.source, self.series = Location.parse(source), series
        self.settings, self.progress, self.store = settings, progress, Store(settings.store)

    def extract(self, out: str | Path) -> ExtractionSummary:
        output, ct = self._output(out), self._ct()

        def walk(run: Walker) -> Artifact:
            run.sound(extraction := run(ExtractCt(ct)))
            return extraction

        extraction = self._walk(walk)
        self._publish(output, extraction)
        return read_extraction_summary(self.store, extraction)

    def register(
        self, out: str | Path, landmarks: str | None, scan: str | None
    ) -> tuple[SkullSummary, ScanAlignment | None]:
        output, file = self._output(out), one_file(scan) if scan else None
        found = self._walk(self._job(landmarks).walk, landmarks)
        artifacts, alignment = [found.extraction, found.skull], None
        if file:

            def walk(run: Walker) -> Artifact:
                step = AlignScan(
                    found.extraction, ScanRef.of(file, None), run.settings.registration
                )
                run.sound(aligned := run(step))
                return aligned

            artifacts.append(self._walk(walk, blamed=file.location))
            alignment = ScanAlignment.model_validate_json(
                self.store.read(artifacts[-1], ALIGNMENT_FILE)
            )
        self._publish(output, *artifacts)
        return read_skull_summary(self.store, found.skull), alignment

    def template(self, landmarks: str | None) -> ModelVersion:
        """A new version of the head model, which is not promoted."""
        job = self._job(landmarks)

        def walk(run: Walker) -> tuple[dict[str, bytes], Provenance]:
            found = job.walk(run)
            made = run(MakeTemplate(found.extraction, found.skull, run.settings.skull_registration))
            files = {name: self.store.read(made, name) for name in made.blobs}
            return files, Provenance(people=run.head.provenance.people, geometry=run.head.geometry)

        files, provenance = self._walk(walk, landmarks)
        # Not the CT's path, which often holds a patient's name.
        data = {"source": "a CT", "ct_sha256": job.ct.sha256}
        return Registry(self.store).add("head", files, provenance, data=data)

    def _ct(self) -> CtRef:
        def is_ours(folder: Location) -> bool:
            is_output = folder.is_local and os.path.isdir((folder / LEDGER).path)
            return is_output or folder == self.store.root

        try:
            return CtRef.of(list_files(self.source, is_ours)[0], self.series)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from error

    def _job(self, landmarks: str | None) -> CtJob:
        return CtJob("ct", self._ct(), FileRef.of(one_file(landmarks)) if landmarks else None)

    def _output(self, out: str | Path) -> OutputFolder:
        output = OutputFolder(Location.parse(out), self.source, COMMAND)
        output.check(MAIN_FILES)
        return output

    def _publish(self, output: OutputFolder, *artifacts: Artifact) -> None:
        output.check(files := ct_files(self.store, *artifacts))
        output.publish(TOP, output.command, files)

    def _walk(
        self,
        walk: Callable[[Walker], Result],
        landmarks: str | None = None,
        blamed: Location | None = None,
    ) -> Result:
        def make(step: Step) -> Artifact:
            self.progress.begin(ACTIVITIES[step.recipe.kind], None)
            device = "cpu" if isinstance(step, ExtractCt) else resolve_device(self.settings.device)
            return step.run(self.store, device)

        run = Walker(self.settings, self.store, make, head=chosen_model(self.settings, "head"))
        outcome = attempt(_Job("the CT", walk), run)
        if outcome.result is None:
            reason = str(outcome.reason).replace("landmark file", f"landmark file {landmarks}", 1)
            kind = InputError if outcome.status == "rejected" else RuntimeError
            raise kind(f"{blamed or self.source}: {reason}")
        return outcome.result
