"""The DAG of one scan, walked in this process."""

from pathlib import Path

from headsmith.errors import InputError, UsageError
from headsmith.flows.dataset_files import scan_files
from headsmith.flows.launch import checked_settings
from headsmith.flows.scan_jobs import ScanJob
from headsmith.flows.walking import Walker, attempt
from headsmith.formats.sources import SourceFile, list_files
from headsmith.models.choice import chosen_model
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.dataset import ScanReport
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, printable
from headsmith.tasks.forgetting.origins import Origin, note_origins
from headsmith.tasks.locks import device_slot
from headsmith.tasks.output import TOP, OutputFolder
from headsmith.tasks.scan_inputs import FileRef, ScanRef
from headsmith.tasks.scans import RegisterScan
from headsmith.tasks.steps import Step

ACTIVITIES = {"registration": "Registering", "maps": "Baking the maps"}
MAIN_FILES = ("registered.obj", "registration.json")


def register_file(
    scan: str | Path,
    out: str | Path,
    landmarks: str | Path | None = None,
    root: str | Path | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> ScanReport:
    """What `headsmith register` does: one scan's mesh and maps in `out`, without Prefect."""
    settings, progress = checked_settings(settings), progress or Progress()
    store, source = Store(settings.store), None if root is None else Location.parse(root)
    file, points = _scan_file(scan, source), None if landmarks is None else one_file(landmarks)
    output = OutputFolder(Location.parse(out), file.location, "register")
    output.check(MAIN_FILES)

    def make(step: Step) -> Artifact:
        if isinstance(step, RegisterScan) and step.is_plainly_unreadable():
            return step.run(store, "cpu")
        if activity := ACTIVITIES.get(step.recipe.kind):
            progress.begin(activity, None)
        with device_slot(settings) as device:
            return step.run(store, device)

    try:
        marks = FileRef.of(points, store) if points else None
        job = ScanJob(file.name, ScanRef.of(file, source, store), marks)
    except InputError as error:
        raise InputError(f"{file.location}: {error}") from error
    outcome = attempt(job, Walker(settings, store, make, head=chosen_model(settings, "head")))
    if outcome.result is None:
        reason = str(outcome.reason)
        if points:
            reason = reason.replace("its landmark file", f"its landmark file {points.location}", 1)
        raise (InputError if outcome.status == "rejected" else RuntimeError)(
            f"{file.location}: {reason}"
        )
    files = scan_files(store, outcome.result)
    output.check(files)
    note_origins(store, output.root, [Origin.of(file.location, job.scan.sha256)])
    output.publish(TOP, output.command, files)
    return ScanReport(
        out=str(output.root),
        measures=outcome.result.measures,
        flags=outcome.result.flags,
        cached=not outcome.computed,
    )


def _scan_file(place: str | Path, root: Location | None) -> SourceFile:
    """Named from `root`, as the files that it reads are."""
    file = one_file(place)
    if root is None:
        return file
    name = file.location.path.removeprefix(root.path.rstrip("/") + "/")
    if name == file.location.path:
        raise UsageError(f"{file.location} is not inside {root}.")
    return SourceFile(printable(name), file.location)


def one_file(place: str | Path) -> SourceFile:
    location = Location.parse(place)
    if not location.is_web and (location.info() or {}).get("type") == "directory":
        raise UsageError(f"{location} is a folder. Give one file, or use `headsmith dataset`.")
    [file], _ = list_files(location)
    return file
