"""Which other objects a scan in a bucket reads, found without reading it a second time.

The store notes each path that the scan and its materials made the reader look up. If the same
lookups still find the same content, the reader would come to the same result.
"""

from contextlib import suppress

from headsmith.errors import DownloadError
from headsmith.formats.meshes import dependencies_among
from headsmith.formats.scans.siblings import Siblings
from headsmith.formats.sources import SourceFile
from headsmith.schemas.artifacts import hash_of
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, StorageError
from headsmith.store.notes import read_note, seen_note, try_note
from headsmith.tasks.hashing import file_hash

LOOKUPS = "lookups"


class _Recorder(Siblings):
    def __init__(self, scan: Location, root: Location | None) -> None:
        super().__init__(scan, root)
        self.lookups: list[tuple[str, int | None]] = []
        """A path, and which of the answers it stood in. The store is to hold no person's name."""
        self.answers: list[SourceFile | None] = []

    def find(self, reference: str, beside: SourceFile | None = None) -> SourceFile | None:
        place = self.answers.index(beside) if beside and beside in self.answers else None
        self.lookups.append((reference, place))
        self.answers.append(super().find(reference, beside))
        return self.answers[-1]

    def digest(self, store: Store) -> str:
        found = {own.name: own for own in self.answers if own}
        hashes = {name: file_hash(own, store) for name, own in found.items()}
        return hash_of([own and [own.name, hashes[own.name]] for own in self.answers])


def remembered_dependencies(
    scan: SourceFile, root: Location | None, store: Store
) -> list[SourceFile]:
    """As `scan_dependencies`. Raises `InputError`."""
    note = seen_note(store, LOOKUPS, str(scan.location), str(root))
    if (known := read_note(note)) and known.get("sha256") == file_hash(scan, store):
        recorder = _Recorder(scan.location, root)
        with suppress(KeyError, IndexError, TypeError, ValueError, AttributeError):  # it is damaged
            for reference, place in known[LOOKUPS]:
                try:
                    recorder.find(reference, None if place is None else recorder.answers[place])
                except StorageError as error:
                    raise DownloadError(str(error)) from error
            if recorder.digest(store) == known["answers"]:
                return list(filter(None, (recorder.answers[place] for place in known["used"])))
    recorder = _Recorder(scan.location, root)
    found = dependencies_among(recorder)
    used = [recorder.answers.index(own) for own in found]
    answers, sha256 = recorder.digest(store), file_hash(scan, store)
    try_note(note, sha256=sha256, lookups=recorder.lookups, answers=answers, used=used)
    return found
