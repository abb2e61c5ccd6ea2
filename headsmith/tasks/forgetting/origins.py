"""What an output was made from, noted in it where the store's artifacts do not tell."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Self

from pydantic import ValidationError

from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.base import Record
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location
from headsmith.store.notes import note_output
from headsmith.tasks.output import LEDGER

ORIGINS = f"{LEDGER}/origins.jsonl"
SHAPE_FILES = ("neutral.obj", "registered.obj", "rig.safetensors")
"""Each kind of head's folder has one, and no two people share it."""


class Origin(Record):
    """One input, by hashes alone, since a path often holds a name."""

    places: list[str]
    """Of its address, and of each folder above it."""
    contents: list[str]

    @classmethod
    def of(cls, place: Location, *contents: str) -> Self:
        return cls(places=[hash_of(str(own)) for own in place.upwards()], contents=[*contents])

    @classmethod
    def of_head(cls, folder: Location) -> Self:
        files = filter(None, ((folder / name).read() for name in SHAPE_FILES))
        return cls.of(folder, *(blob_of(data).sha256 for data in files))


def is_output(folder: Location) -> bool:
    return (folder / LEDGER).info() is not None


def note_origins(store: Store, output: Location, origins: Sequence[Origin]) -> None:
    """Before the files are written, so that `store forget` finds those of a killed run too."""
    note_output(store, output)
    (output / ORIGINS).write("".join(own.model_dump_json() + "\n" for own in origins).encode())


def read_origins(output: Location) -> Iterator[Origin]:
    for line in ((output / ORIGINS).read() or b"").splitlines():
        with suppress(ValidationError):
            yield Origin.model_validate_json(line)
