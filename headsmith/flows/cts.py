"""The commands on one CT, each walked in this process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from headsmith.errors import InputError
from headsmith.flows.ct_jobs import CtJob, ct_files
from headsmith.flows.preflight import checked_settings
from headsmith.flows.register import one_file
from headsmith.flows.walking import Walker, attempt
from headsmith.formats.sources import list_files
from headsmith.models.choice import chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.ct import ExtractionSummary, ScanAlignment, SkullSummary
from headsmith.schemas.registry import ModelVersion, Provenance
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.notes import note_series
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
from headsmith.tasks.forgetting.origins import Origin, is_output, note_origins
from headsmith.tasks.locks import device_slot
from headsmith.tasks.output import TOP, OutputFolder
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.steps import Step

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
        self.settings, self.progress = checked_settings(settings), progress
        self.store = Store(settings.store)

    def extract(self, out: str | Path) -> ExtractionSummary:
        output, ct = self._output(out), self._ct()

        def walk(run: Walker) -> Artifact:
            run.sound(extraction := run(ExtractCt(ct)))
            return extraction

        extraction = self._walk(walk)
        self._publish(output, [extraction], [Origin.of(self.source, ct.sha256)])
        return read_extraction_summary(self.store, extraction)

    def register(
        self, out: str | Path, landmarks: str | None, scan: str | None
    ) -> tuple[SkullSummary, ScanAlignment | None]:
        output, file = self._output(out), one_file(scan) if scan else None
        job = self._job(landmarks)
        found, origins = self._walk(job.walk, landmarks), [Origin.of(self.source, job.ct.sha256)]
        artifacts, alignment = [found.extraction, found.skull], None
        if file:

            def walk(run: Walker) -> Artifact:
                step = AlignScan(
                    found.extraction, ScanRef.of(file, None, self.store), run.settings.registration
                )
                run.sound(aligned := run(step))
                return aligned

            artifacts.append(self._walk(walk, blamed=file.location))
            origins.append(Origin.of(file.location, *artifacts[-1].recipe.inputs["scan"]))
            alignment = ScanAlignment.model_validate_json(
                self.store.read(artifacts[-1], ALIGNMENT_FILE)
            )
        self._publish(output, artifacts, origins)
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
        files, _ = list_files(self.source, lambda own: own == self.store.root or is_output(own))
        if self.series is not None:
            note_series(self.store, self.series)
        try:
            return CtRef.of(files, self.series, self.store)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from error

    def _job(self, landmarks: str | None) -> CtJob:
        return CtJob(
            "ct", self._ct(), FileRef.of(one_file(landmarks), self.store) if landmarks else None
        )

    def _output(self, out: str | Path) -> OutputFolder:
        output = OutputFolder(Location.parse(out), self.source, COMMAND)
        output.check(MAIN_FILES)
        return output

    def _publish(
        self, output: OutputFolder, artifacts: Sequence[Artifact], origins: Sequence[Origin]
    ) -> None:
        output.check(files := ct_files(self.store, *artifacts))
        note_origins(self.store, output.root, origins)
        output.publish(TOP, output.command, files)

    def _walk(
        self,
        walk: Callable[[Walker], Result],
        landmarks: str | None = None,
        blamed: Location | None = None,
    ) -> Result:
        def make(step: Step) -> Artifact:
            self.progress.begin(ACTIVITIES[step.recipe.kind], None)
            if isinstance(step, ExtractCt):
                return step.run(self.store, "cpu")
            with device_slot(self.settings) as device:
                return step.run(self.store, device)

        run = Walker(self.settings, self.store, make, head=chosen_model(self.settings, "head"))
        outcome = attempt(_Job("the CT", walk), run)
        if outcome.result is None:
            reason = str(outcome.reason).replace("landmark file", f"landmark file {landmarks}", 1)
            kind = InputError if outcome.status == "rejected" else RuntimeError
            raise kind(f"{blamed or self.source}: {reason}")
        return outcome.result
