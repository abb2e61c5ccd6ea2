"""A run's bookkeeping: which jobs the store already answers, and what goes to the output folder."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from headsmith.errors import HeadsmithError, InputError
from headsmith.flows.photo_jobs import UNHASHED, Job, Outcome, heads_of
from headsmith.flows.walking import NotStoredError
from headsmith.formats.downloads import keeping_downloads
from headsmith.formats.signatures import FORMAT_NAMES
from headsmith.formats.sources import SourceFile, list_photos
from headsmith.models.choice import chosen_model
from headsmith.models.deca.detail.weights import DETAIL_FILE
from headsmith.reports.cards import FitNotes, SkinNotes
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.head import HeadFit
from headsmith.schemas.results import UNLISTED, InputResult, Progress, RunSummary, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import Location
from headsmith.store.notes import note_output
from headsmith.tasks.deca_photos import chosen_deca
from headsmith.tasks.hashing import file_hash, known_hash
from headsmith.tasks.output import (
    REPORT_TIME_SHARE,
    TOP,
    OutputFile,
    OutputFolder,
    is_local_output,
    safe_name,
    stored_files,
)
from headsmith.tasks.photos import FindFaces, PhotoRef, ShareViewer, read_fit
from headsmith.tasks.skin import read_skin, with_chosen_weights
from headsmith.tasks.steps import Step

WORKER_MODULES = (
    "headsmith.flows.photos",
    "headsmith.models.fit.head",
    "headsmith.models.fit.textures",
)
PORE_MODULES = ("headsmith.models.flex.recovery", "headsmith.models.flex.maps")


class NoPhotosError(HeadsmithError):
    """The source holds none."""


def named_fit(store: Store, artifact: Artifact, inputs: Sequence[str]) -> HeadFit:
    fit = read_fit(store, artifact)
    views = [
        view.model_copy(update={"input": name})
        for view, name in zip(fit.views, inputs, strict=True)
    ]
    return fit.model_copy(update={"views": views})


@dataclass(frozen=True)
class _Subject:
    name: str
    """What its folder is called after."""
    files: list[SourceFile]


class PhotoBatch:
    """Creating one publishes all that the store has, and leaves the rest in `pending`."""

    def __init__(
        self,
        source: str | Path,
        out: str | Path,
        settings: Settings,
        progress: Progress | None = None,
    ) -> None:
        self.settings = settings
        self.source = Location.parse(source)
        self.store = Store(settings.store)
        self.output = OutputFolder(Location.parse(out), self.source, "photos")
        self.progress = progress or Progress()
        self.pending: list[Job] = []
        self._results: dict[str, InputResult] = {}
        self._fits: dict[str, FitNotes] = {}
        self._skins: dict[str, SkinNotes] = {}
        self.worked_on: set[str] = set()
        """The inputs for which a step ran outside their job."""
        self._next_report = 0.0

        self.output.check(["index.html", "results.jsonl"])
        self._listing = list_photos(self.source, self._is_ours)
        if not self._listing.photos:
            problem = f"There is no {FORMAT_NAMES} photo in {self.source}."
            raise NoPhotosError("\n".join([problem, *self._listing.warnings]))
        if settings.has_pores:
            self.settings = with_chosen_weights(settings)
        self.head = chosen_model(settings, "head")
        self.deca = chosen_deca(settings, self.head)
        note_output(self.store, self.output.root)
        self._subjects = self._group(self._listing.photos)
        self.progress.begin("Checking", len(self._listing.photos))
        for owner, subject in self._subjects.items():
            with keeping_downloads():
                self._plan(owner, subject)
            self.progress.advance(len(subject.files))

    @property
    def needs_workers(self) -> bool:
        return bool(self.pending) or (bool(self._fits) and self._viewer_files() is None)

    @property
    def job_count(self) -> int:
        return len(self.pending)

    @property
    def worker_modules(self) -> tuple[str, ...]:
        return WORKER_MODULES + (PORE_MODULES if self.settings.has_pores else ())

    def finish_job(self, job: Job, outcome: Outcome) -> None:
        """Publish a computed job at once, so that a killed run keeps it."""
        try:
            self._publish(job, outcome)
        except DamagedArtifactError as error:
            self._publish(job, Outcome.failure(job, f"the store was damaged ({error}): run again"))
        self.progress.advance(len(job.photos))
        if time.monotonic() >= self._next_report:
            self.write_report()

    def finish(self) -> RunSummary:
        self.write_report()
        if not any(warning.startswith(UNLISTED) for warning in self._listing.warnings):
            self.output.remove_stale(self._fits)
        return RunSummary(
            out=str(self.output.root),
            results=self._ordered_results(),
            poor_heads=[folder for folder, fit in self._fits.items() if not fit.ok],
            prior_pore_heads=[
                folder
                for folder, skin in self._skins.items()
                if skin.has_pores and not skin.measured
            ],
            other_files=self._listing.other_files,
            warnings=self._listing.warnings,
        )

    def write_report(self) -> None:
        """`results.jsonl` and the gallery, for the inputs that have finished."""
        from headsmith.reports.gallery import gallery_files

        start = time.monotonic()
        results = self._ordered_results()
        lines = "".join(json.dumps(result.model_dump()) + "\n" for result in results)
        pages = {"results.jsonl": lines.encode(), **gallery_files(results, self._fits, self._skins)}
        files = {name: OutputFile.of(data) for name, data in pages.items()}
        self.output.publish(TOP, self.output.command, files | (self._viewer_files() or {}))
        self._next_report = start + (time.monotonic() - start) / REPORT_TIME_SHARE

    def _is_ours(self, folder: Location) -> bool:
        """The output, the store, or the output of another run: previews there show faces."""
        if folder in (self.output.root, self.store.root) or self.output.holds(folder):
            return True
        return is_local_output(folder)

    def _group(self, files: list[SourceFile]) -> dict[str, _Subject]:
        subjects: dict[str, _Subject] = {}
        for file in files:
            person, slash, _ = file.name.partition("/")
            if self.settings.by_person and slash:
                subjects.setdefault(f"{person}/", _Subject(person, [])).files.append(file)
            else:
                stem = file.name.removesuffix(PurePosixPath(file.name).suffix)
                subjects[file.name] = _Subject(stem, [file])
        if self.settings.by_person and not any(owner.endswith("/") for owner in subjects):
            self._listing.warnings.append(
                "--by-person joins the photos in each subfolder, and the source has none, "
                "so each photo has a head of its own."
            )
        return subjects

    def _plan(self, owner: str, subject: _Subject) -> None:
        photos = []
        for file in subject.files:
            try:
                photos.append(PhotoRef(file, self._hash(file)))
            except InputError as error:
                result = InputResult(input=file.name, status=status_of(error), reason=str(error))
                self._results[file.name] = result
        job = Job(owner, self.output.claim(safe_name(subject.name), owner, self._subjects), photos)
        if any(photo.sha256 == UNHASHED for photo in photos):
            self.pending.append(job)
            return
        try:
            # Checking every blob here would make an unchanged rerun read the whole store.
            outcome = heads_of(
                job,
                self.settings,
                self.store,
                self._screen,
                head=self.head,
                deca=self.deca,
                check_blobs=False,
            )
            self._publish(job, outcome)
        except (NotStoredError, DamagedArtifactError):
            self.pending.append(job)

    def _hash(self, file: SourceFile) -> str:
        """Once workers are needed anyway, each downloads and hashes its own new objects."""
        if self.pending and file.tag:
            return known_hash(file, self.store) or UNHASHED
        return file_hash(file, self.store)

    def _screen(self, step: Step) -> Artifact:
        """Reject bad files here until one needs the workers, which take seconds to start."""
        if self.pending or not isinstance(step, FindFaces) or not step.rejection():
            raise NotStoredError
        self.worked_on.add(step.photo.file.name)
        return step.run(self.store, "cpu")

    def _publish(self, job: Job, outcome: Outcome) -> None:
        heads = [head for head in outcome.heads if outcome.set_aside.keys().isdisjoint(head.inputs)]
        folders, fits, skins = [], {}, {}
        for number, head in enumerate(heads, 1):
            folder = job.folder
            if number > 1:
                # No safe name has a dot, so this cannot be the name of another photo's head.
                name = f"{PurePosixPath(job.folder).name}.face{number}"
                folder = self.output.claim(name, job.owner, self._subjects)
            fit = named_fit(self.store, head.fit, head.inputs)
            files = stored_files(self.store, head.textures) | stored_files(self.store, head.export)
            files["head.json"] = OutputFile.of(fit.model_dump_json().encode())
            if head.skin:
                skins[folder] = SkinNotes.of(read_skin(self.store, head.skin))
                files |= stored_files(self.store, head.skin)
            if head.wrinkle_maps:
                files |= stored_files(self.store, head.wrinkle_maps)
            if head.detail:
                files[DETAIL_FILE] = stored_files(self.store, head.detail)[DETAIL_FILE]
            self.output.publish(folder, job.owner, files)
            folders.append(folder)
            fits[folder] = FitNotes.of(fit)
        self._fits |= fits
        self._skins |= skins
        for name in (photo.file.name for photo in job.photos):
            problem = outcome.set_aside.get(name)
            self._results[name] = InputResult(
                input=name,
                status=problem[0] if problem else "ok",
                reason=problem[1] if problem else None,
                cached=name not in outcome.computed and name not in self.worked_on,
                heads=[] if problem else folders,
            )

    def _viewer_files(self) -> dict[str, OutputFile] | None:
        artifact = self.store.get(ShareViewer(head=self.head).recipe.key)
        if artifact is None:
            return None
        try:
            return {name: OutputFile.of(self.store.read(artifact, name)) for name in artifact.blobs}
        except DamagedArtifactError:
            return None

    def _ordered_results(self) -> list[InputResult]:
        return [self._results[name] for name in sorted(self._results)]
