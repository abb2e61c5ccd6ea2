"""A dataset build's CTs: their jobs, folders and rows."""

from collections import Counter
from collections.abc import Iterator, Sequence

from headsmith.errors import InputError
from headsmith.flows.ct_jobs import CtJob, RegisteredCt, ct_files
from headsmith.flows.scan_jobs import landmark_file
from headsmith.flows.walking import Outcome
from headsmith.formats.ct_folders import ListedCt
from headsmith.models.dataset.splits import split_of
from headsmith.schemas.dataset import CtRow
from headsmith.schemas.results import InputResult, status_of
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.cts import CtRef, read_skull_summary
from headsmith.tasks.dataset_folder import DataFolder, DatasetFolder

LEAST_MATCHED = 0.5
"""Of a bone that the volume shows. With less, the registration is flagged as poor."""


class Cts:
    """Each CT's outcome goes into `results`."""

    def __init__(
        self,
        listed: Sequence[ListedCt],
        results: dict[str, InputResult],
        store: Store,
        folder: DatasetFolder,
        settings: Settings,
    ) -> None:
        self._listed, self._results = {ct.name: ct for ct in listed}, results
        self._store, self._folder, self._settings = store, folder, settings
        self._usable: dict[str, tuple[CtRow, DataFolder]] = {}

    @property
    def rows(self) -> list[CtRow]:
        return [self._usable[name][0] for name in sorted(self._usable)]

    @property
    def folders(self) -> list[DataFolder]:
        return [folder for _, folder in self._usable.values()]

    def jobs(self) -> Iterator[CtJob]:
        copies = Counter((ct.person, ct.stage) for ct in self._listed.values())
        for name, ct in self._listed.items():
            try:
                if copies[ct.person, ct.stage] > 1:
                    raise InputError("another CT beside it has the same name: keep one")
                volume = CtRef.of(ct.files, store=self._store)
                job = CtJob(name, volume, landmark_file(ct.landmarks, self._store))
            except InputError as error:
                status = status_of(error)
                self._results[name] = InputResult(input=name, status=status, reason=str(error))
            else:
                yield job

    def keep(self, job: CtJob, outcome: Outcome[RegisteredCt]) -> None:
        listed, heads = self._listed[job.name], []
        if found := outcome.result:
            files = ct_files(self._store, found.extraction, found.skull)
            name = "ct" if listed.stage == "single" else f"ct_{listed.stage}"
            folder = self._folder.place("cts", [listed.person, name], files)
            summary = read_skull_summary(self._store, found.skull)
            fits, limit_mm = summary.bones.values(), self._settings.dataset.quality.median_mm
            row = CtRow(
                input=job.name,
                person=listed.person,
                stage=listed.stage,
                split=split_of(listed.person, self._settings.dataset.splits),
                folder=folder.path,
                source_sha256=job.source_sha256,
                quality_ok=summary.face_mm.median <= limit_mm
                and all(fit.matched_share >= LEAST_MATCHED for fit in fits),
                has_mandible="mandible" in summary.bones,
                face_median_mm=summary.face_mm.median,
                bone_median_mm=max(fit.to_bone_mm.median for fit in fits),
                bone_matched_share=min(fit.matched_share for fit in fits),
                warnings=summary.warnings,
            )
            self._usable[job.name] = row, folder
            heads.append(folder.path)
        self._results[job.name] = outcome.of_input(job.name, heads)
