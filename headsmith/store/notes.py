"""What a store remembers beside artifacts: bucket objects, outputs and DICOM series."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from headsmith.schemas.artifacts import hash_of
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, StorageError

SEEN, OUTPUTS, SERIES = "seen", "outputs", "series"


def seen_note(store: Store, *subject: str) -> Location:
    """Where to note something about an object, under a name that does not tell which."""
    name = hash_of(subject)
    return store.root / f"{SEEN}/{name[:2]}/{name}.json"


def read_note(note: Location) -> dict[str, Any]:
    """Empty if it is absent or damaged. A note only ever saves work."""
    try:
        fields = json.loads(note.read() or b"")
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}


def write_note(note: Location, **fields: Any) -> None:
    note.write(json.dumps(fields).encode())


def try_note(note: Location, **fields: Any) -> None:
    """A store that can only be read still serves a run that has nothing to compute."""
    with suppress(StorageError):
        write_note(note, **fields)


def note_output(store: Store, output: Location) -> None:
    """So that `store forget` finds the copies that a run made."""
    if not read_note(note := output_note(store, output)):
        try_note(note, url=output.path if output.is_local else str(output))


def output_note(store: Store, output: Location) -> Location:
    return store.root / f"{OUTPUTS}/{hash_of(str(output))}.json"


def noted_outputs(store: Store) -> Iterator[Location]:
    folder = store.root / OUTPUTS
    for name in folder.names():
        if name.endswith(".json") and isinstance(url := read_note(folder / name).get("url"), str):
            yield Location.parse(url)


def note_series(store: Store, number: int) -> None:
    """A CT's hash covers the series that was chosen, so `store forget` has to try that number."""
    try_note(store.root / f"{SERIES}/{number}")


def noted_series(store: Store) -> list[int]:
    return [int(name) for name in (store.root / SERIES).names() if name.isdecimal()]
