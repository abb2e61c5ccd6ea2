"""Which of a job's artifacts go into a scan's folder and a person's."""

from pathlib import PurePosixPath

from headsmith.flows.scan_jobs import Person, RegisteredScan
from headsmith.models.dataset.skins import VALID
from headsmith.models.tension.files import RECORD_FILE
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.tension import WrinkleRecord
from headsmith.store.artifacts import Store
from headsmith.tasks.output import OutputFile, safe_name, stored_files
from headsmith.tasks.people import THUMBNAIL_FILE
from headsmith.tasks.scans import ARRAYS_FILE


def scan_files(store: Store, scan: RegisteredScan) -> dict[str, OutputFile]:
    files: dict[str, OutputFile] = {}
    for artifact in (scan.registration, scan.maps, scan.quality, scan.mesh):
        files |= stored_files(store, artifact)
    del files[ARRAYS_FILE]
    return files


def person_files(
    store: Store, person: Person, wrinkles: Artifact | None, record: WrinkleRecord | None
) -> dict[str, OutputFile]:
    files = stored_files(store, person.neutral)
    files.pop(THUMBNAIL_FILE, None)
    for name, cleaned in person.expressions.items():
        stem = safe_name(PurePosixPath(name.partition("/")[2]).with_suffix("").as_posix())
        mask = stored_files(store, cleaned)[VALID]
        files[f"masks/{stem}-{mask.sha256[:6]}.png"] = mask
    if wrinkles and record:
        files |= stored_files(store, wrinkles)
        files[RECORD_FILE] = OutputFile.of(record.model_dump_json(indent=1).encode())
    return files


def named_record(
    store: Store, wrinkles: Artifact, owner: Person, donor: str | None
) -> WrinkleRecord:
    """With the names that the store does not hold. `owner`'s expressions gave the wrinkles."""
    record = WrinkleRecord.model_validate_json(store.read(wrinkles, RECORD_FILE))
    weights = {
        name: record.expressions[each.content_hash] for name, each in owner.expressions.items()
    }
    return record.model_copy(update={"expressions": weights, "donor": donor})
