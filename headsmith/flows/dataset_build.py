"""A dataset build's bookkeeping: the jobs of each phase, and the rows that they come to."""

import json
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from headsmith.errors import HeadsmithError, InputError, UsageError
from headsmith.flows.dataset_cts import Cts
from headsmith.flows.dataset_files import scan_files
from headsmith.flows.dataset_people import People, UsableScan
from headsmith.flows.dataset_phases import Phase
from headsmith.flows.scan_jobs import (
    GraftJob,
    ModelJob,
    PersonJob,
    RegisteredScan,
    ScanJob,
    landmark_file,
)
from headsmith.flows.walking import Outcome
from headsmith.formats.ct_folders import split_off_cts
from headsmith.formats.datasets import Tables, list_versions, version_folder
from headsmith.formats.scan_folders import scans_among
from headsmith.formats.sources import list_files
from headsmith.models.choice import chosen_model
from headsmith.models.dataset.splits import split_of, split_warnings
from headsmith.reports.dataset import State, dataset_page
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.dataset import DatasetManifest, DatasetSummary, ScanRow
from headsmith.schemas.results import InputResult, Progress, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.notes import note_output
from headsmith.tasks.dataset_folder import DataFolder, DatasetFolder
from headsmith.tasks.output import (
    REPORT_TIME_SHARE,
    TOP,
    OutputFile,
    OutputFolder,
    is_local_output,
    stored_files,
)
from headsmith.tasks.scan_inputs import ScanRef

NO_PERSON = "it lies in no person's folder: the source's layout is PERSON/EXPRESSION.ext"
LATEST_FILE = "latest.json"
FOLDERS = ("scans", "cts", "people", "models", "versions")


class DatasetBuild:
    """Each phase is planned on first use, which must come after the one before has finished."""

    worker_modules = (
        "headsmith.flows.dataset",
        "headsmith.models.registration.register",
        "headsmith.models.baking.bake",
    )

    def __init__(
        self,
        source: str | Path,
        out: str | Path,
        settings: Settings,
        progress: Progress | None = None,
    ) -> None:
        self.settings, self.progress = settings, progress or Progress()
        self.source, self.store = Location.parse(source), Store(settings.store)
        self.head = chosen_model(settings, "head")
        self.output = OutputFolder(Location.parse(out), self.source, "dataset")
        self._folder = DatasetFolder(self.output.root)
        self._people = People(self.source, self.store, self._folder, settings)
        self._results: dict[str, InputResult] = {}
        self._usable: dict[str, UsableScan] = {}
        self._model: tuple[str, DataFolder] | None = None
        self._next_report = 0.0

        written = (self.output.root / name for name in FOLDERS)
        if self.output.root == self.source or any(
            f"{self.source}/".startswith(f"{folder}/") for folder in written
        ):
            raise UsageError(
                f"The dataset needs a folder of its own: it would write into {self.source}."
            )
        self.output.check(["index.html", "results.jsonl", LATEST_FILE])
        files, unlisted = list_files(self.source, self._is_ours)
        cts, files = split_off_cts(files)
        listed, unused = scans_among(files, settings.dataset.neutral_words)
        self._warnings = sorted([*unlisted, *unused])
        if not listed and not cts:
            problem = f"There is no OBJ, PLY, STL, glTF or XYZ scan in {self.source}, and no CT."
            raise HeadsmithError("\n".join([problem, *self._warnings]))
        note_output(self.store, self.output.root)
        self._listed = {scan.file.name: scan for scan in listed}
        self.progress.begin("Checking", len(listed))
        self.scans = Phase(self._scan_jobs(), self._keep_scan, self.store, settings, self.head)
        self._cts = Cts(cts, self._results, self.store, self._folder, settings)
        self.cts = Phase(self._cts.jobs(), self._cts.keep, self.store, settings, self.head)

    @cached_property
    def model(self) -> Phase[ModelJob]:
        return Phase([ModelJob()], self._keep_model, self.store, self.settings, self.head)

    @cached_property
    def people(self) -> Phase[PersonJob]:
        jobs = self._people.jobs(self._ordered_scans())
        return Phase(jobs, self._people.keep, self.store, self.settings, self.head)

    @cached_property
    def grafts(self) -> Phase[GraftJob]:
        return Phase(
            self._people.graft_jobs(), self._people.keep_graft, self.store, self.settings, self.head
        )

    @property
    def needs_workers(self) -> bool:
        if self.scans.pending or self.cts.pending or not (self._usable or self._cts.rows):
            return bool(self.scans.pending or self.cts.pending)
        return bool(self.people.pending or self.grafts.pending or self.model.pending)

    @property
    def job_count(self) -> int:
        inputs = max(len(self.scans.pending), len(self.cts.pending))
        return inputs or len(self.people.pending or self.grafts.pending)

    def publish(self) -> DatasetSummary:
        """A new version, unless the last one holds the same data or there is none."""
        tables, manifest, is_new = self._tables(), None, False
        results = self._ordered_results()
        if tables.scans or tables.cts:
            assert self._model is not None
            manifest, is_new = self._folder.publish(
                tables,
                (self._model[0], self._model[1].path),
                self.settings,
                {result.input: result.reason for result in results if result.reason},
                lambda manifest: dataset_page(tables, results, manifest, "archived"),
            )
        warnings = [
            *self._warnings,
            *self._people.warnings,
            *self._folder.warnings,
            *split_warnings(
                tables,
                manifest.changes if manifest and is_new else [],
                self.settings.dataset.splits,
            ),
        ]
        state: State = "new" if is_new else "unchanged" if manifest else "empty"
        self._write_top(tables, manifest, state, warnings)
        return DatasetSummary(
            out=str(self.output.root),
            results=results,
            poor_heads=[row.folder for row in tables.scans if not row.quality_ok],
            other_files=0,
            warnings=warnings,
            manifest=manifest,
            is_new=is_new,
            people=list(tables.people),
            warned_scans=sum(bool(row.warnings) for row in tables.scans),
            failed_people=self._people.failures,
            cts=list(tables.cts),
        )

    def report_if_due(self) -> None:
        if time.monotonic() >= self._next_report:
            self.write_report()

    def write_report(self) -> None:
        """`results.jsonl` and the report, for the scans that have finished."""
        start = time.monotonic()
        tables = Tables([scan.row for scan in self._ordered_scans()], cts=self._cts.rows)
        self._write_top(tables, None, "unfinished", [])
        self._next_report = start + (time.monotonic() - start) / REPORT_TIME_SHARE

    def _scan_jobs(self) -> Iterator[ScanJob]:
        for name, listed in self._listed.items():
            try:
                if listed.person is None:
                    raise InputError(NO_PERSON)
                scan = ScanRef.of(listed.file, self.source, self.store)
                job = ScanJob(name, scan, landmark_file(listed.landmarks, self.store))
            except InputError as error:
                status = status_of(error)
                self._results[name] = InputResult(input=name, status=status, reason=str(error))
            else:
                yield job
            self.progress.advance(1)

    def _keep_scan(self, job: ScanJob, outcome: Outcome[RegisteredScan]) -> None:
        listed, heads = self._listed[job.name], []
        if scan := outcome.result:
            assert listed.person is not None
            names = [listed.person, listed.expression]
            folder = self._folder.place("scans", names, scan_files(self.store, scan))
            row = ScanRow(
                input=job.name,
                person=listed.person,
                expression=listed.expression,
                split=split_of(listed.person, self.settings.dataset.splits),
                neutral=listed.is_neutral,
                folder=folder.path,
                source_sha256=job.source_sha256,
                quality_ok=not scan.flags,
                flags=scan.flags,
                **dict(scan.measures),
            )
            self._usable[job.name] = UsableScan(job, listed.cleaned, row, folder)
            heads.append(folder.path)
        self._results[job.name] = outcome.of_input(job.name, heads)

    def _keep_model(self, job: ModelJob, outcome: Outcome[Artifact]) -> None:
        if outcome.result is None:
            raise HeadsmithError(f"The models could not be loaded: {outcome.reason}.")
        name = outcome.result.recipe.models["head"]
        files = stored_files(self.store, outcome.result)
        self._model = name, self._folder.place("models", [name], files)

    def _tables(self) -> Tables:
        scans, cts = self._ordered_scans(), self._cts.rows
        rows = [scan.row for scan in scans]
        people, folders = self._people.rows(rows, {ct.person for ct in cts})
        folders += [scan.folder for scan in scans] + self._cts.folders
        folders += [self._model[1]] if self._model else []
        files = {file.path: file for folder in folders for file in folder.files}
        return Tables(rows, people, [files[path] for path in sorted(files)], cts)

    def _write_top(
        self, tables: Tables, manifest: DatasetManifest | None, state: State, warnings: list[str]
    ) -> None:
        results, latest = (
            self._ordered_results(),
            max(list_versions(self.output.root), default=None),
        )
        files = {
            "results.jsonl": "".join(
                json.dumps(each.model_dump()) + "\n" for each in results
            ).encode(),
            "index.html": dataset_page(tables, results, manifest, state, warnings, latest),
        }
        if latest:
            pointer = {"version": latest, "folder": version_folder(latest)}
            files[LATEST_FILE] = json.dumps(pointer).encode() + b"\n"
        self.output.publish(
            TOP, self.output.command, {name: OutputFile.of(data) for name, data in files.items()}
        )

    def _is_ours(self, folder: Location) -> bool:
        """The output, the store, or the output of another run: their meshes are no scans."""
        return is_local_output(folder) or folder in (self.output.root, self.store.root)

    def _ordered_scans(self) -> list[UsableScan]:
        return [self._usable[name] for name in sorted(self._usable)]

    def _ordered_results(self) -> list[InputResult]:
        return [self._results[name] for name in sorted(self._results)]
