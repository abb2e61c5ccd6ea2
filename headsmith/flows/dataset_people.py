"""A build's people: which of their scans are used, who gives wrinkles to whom, and their rows."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from headsmith.errors import InputError
from headsmith.flows.dataset_files import named_record, person_files
from headsmith.flows.dataset_phases import STORE_DAMAGED
from headsmith.flows.scan_jobs import UNUSABLE_COPY, GraftJob, Person, PersonJob, ScanJob
from headsmith.flows.walking import Outcome
from headsmith.formats.scan_folders import is_picture
from headsmith.formats.sources import SourceFile
from headsmith.models.dataset.quality import POOR_FIT
from headsmith.models.dataset.splits import may_donate, split_of
from headsmith.models.tension.grafting import nearest_donor
from headsmith.models.tension.maps import Albedo
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.dataset import SPLITS, PersonRow, ScanRow, Split
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import Location
from headsmith.tasks.dataset_folder import DataFolder, DatasetFolder
from headsmith.tasks.people import read_thumbnail
from headsmith.tasks.scan_inputs import FileRef, ScanRef

NO_NEUTRAL = "There is no usable neutral scan, so there are no wrinkle maps."
NO_DONOR = "Nobody in training, or in this person's own split, has wrinkles to graft."


@dataclass(frozen=True)
class UsableScan:
    job: ScanJob
    cleaned: SourceFile | None
    row: ScanRow
    folder: DataFolder


@dataclass(frozen=True)
class _Settled:
    job: PersonJob
    person: Person
    thumbnail: Albedo | None


class People:
    def __init__(
        self, source: Location, store: Store, folder: DatasetFolder, settings: Settings
    ) -> None:
        self.failures: dict[str, str] = {}
        self.warnings: list[str] = []
        self._source, self._store, self._folder, self._settings = source, store, folder, settings
        self._settled: dict[str, _Settled] = {}
        self._folders: dict[str, DataFolder] = {}
        self._donors: dict[str, str] = {}
        self._notes: defaultdict[str, list[str]] = defaultdict(list)

    def jobs(self, scans: Sequence[UsableScan]) -> Iterator[PersonJob]:
        by_person = defaultdict(list)
        for scan in scans:
            by_person[scan.row.person].append(scan)
        for name, own in by_person.items():
            if poor := [scan.row.input for scan in own if POOR_FIT in scan.row.flags]:
                self._notes[name].append(f"Left out for a poor fit: {', '.join(poor)}.")
            good = [scan for scan in own if POOR_FIT not in scan.row.flags]
            neutral = min(
                (scan for scan in good if scan.row.neutral), key=_preference, default=None
            )
            if neutral is None:
                self._notes[name].append(NO_NEUTRAL)
                continue
            wanted = good if self._settings.wrinkle_maps.enabled else []
            expressions = [scan.job for scan in wanted if not scan.row.neutral]
            yield PersonJob(name, neutral.job, self._cleaned(name, neutral.cleaned), expressions)

    def keep(self, job: PersonJob, outcome: Outcome[Person]) -> None:
        if (person := outcome.result) is None:
            self._fail(job.name, outcome.reason)
            return
        settled = _Settled(job, person, read_thumbnail(self._store, person.neutral))
        if person.wrinkles or not self._grafts:
            self._place(settled, person.wrinkles, None)
        self._settled[job.name] = settled
        self._warn(job.name, person.notes)

    def graft_jobs(self) -> Iterator[GraftJob]:
        measured = {name: each for name, each in self._settled.items() if each.person.wrinkles}
        donors = {
            split: {
                n: each.thumbnail
                for n, each in measured.items()
                if may_donate(self._split(n), split)
            }
            for split in SPLITS
        }
        for name, each in self._settled.items():
            if name in self._folders:
                continue
            if allowed := donors[self._split(name)]:
                yield GraftJob(each.job, measured[nearest_donor(each.thumbnail, allowed)].job)
            else:
                self._notes[name].append(NO_DONOR)
                try:
                    self._place(each, None, None)
                except DamagedArtifactError as error:
                    self._fail(name, STORE_DAMAGED.format(error))

    def keep_graft(self, job: GraftJob, outcome: Outcome[Artifact]) -> None:
        if outcome.result is None:
            self._fail(job.name, outcome.reason)
        else:
            self._place(self._settled[job.name], outcome.result, job.donor.name)

    def rows(
        self, scans: Sequence[ScanRow], with_cts: Collection[str]
    ) -> tuple[list[PersonRow], list[DataFolder]]:
        counts = Counter(scan.person for scan in scans)
        rows = [self._row(name, counts[name]) for name in sorted({*counts, *with_cts})]
        return rows, [*self._folders.values()]

    @property
    def _grafts(self) -> bool:
        return self._settings.dataset.graft and self._settings.wrinkle_maps.enabled

    def _split(self, name: str) -> Split:
        return split_of(name, self._settings.dataset.splits)

    def _cleaned(self, name: str, file: SourceFile | None) -> FileRef | ScanRef | None:
        if file is None:
            return None
        try:
            if is_picture(file):
                return FileRef.of(file, self._store)
            return ScanRef.of(file, self._source, self._store)
        except InputError as error:
            self._warn(name, [UNUSABLE_COPY.format(error)])
            return None

    def _place(self, own: _Settled, wrinkles: Artifact | None, donor: str | None) -> None:
        name, owner = own.job.name, self._settled[donor] if donor else own
        record = named_record(self._store, wrinkles, owner.person, donor) if wrinkles else None
        files = person_files(self._store, own.person, wrinkles, record)
        self._folders[name] = self._folder.place("people", [name], files)
        if donor:
            self._donors[name] = donor
        elif record:
            self._notes[name] += record.notes

    def _warn(self, name: str, notes: Sequence[str]) -> None:
        self._notes[name] += notes
        self.warnings += [f"{name}: {note}" for note in notes]

    def _fail(self, name: str, reason: str | None) -> None:
        self.failures[name] = f"their maps could not be made ({reason})"
        self._notes[name].append(f"The maps could not be made: {reason}.")

    def _row(self, name: str, scan_count: int) -> PersonRow:
        folder, donor = self._folders.get(name), self._donors.get(name)
        own = self._settled[name] if folder else None
        return PersonRow(
            person=name,
            split=self._split(name),
            scan_count=scan_count,
            neutral_input=own and own.job.neutral.name,
            cleaned=bool(own and own.person.cleaned),
            wrinkles="grafted" if donor else "measured" if own and own.person.wrinkles else "none",
            donor=donor,
            folder=folder and folder.path,
            notes=self._notes[name],
        )


def _preference(scan: UsableScan) -> tuple[bool, bool, bool, int]:
    """The least is the person's neutral: cleaned, whole, coloured, and with the shortest name."""
    row = scan.row
    return scan.cleaned is None, not row.quality_ok, not row.has_albedo, len(row.expression)
