"""Versions of each kind of model, and which of them is in use.

A kind's history is a row of numbered files, each created only if its number is free. So of two
processes that promote at once, one finds the number taken and thinks again, with no lock to be
left behind by a killed run.
"""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version as package_version
from typing import Any, Literal, TypeVar, get_args

from headsmith.errors import HeadsmithError, ModelError, UsageError
from headsmith.schemas.artifacts import Blob, hash_of
from headsmith.schemas.base import Record
from headsmith.schemas.registry import (
    PROVENANCE,
    REGISTRY_FORMAT,
    SHIPPED,
    ModelKind,
    ModelVersion,
    Promotion,
    Provenance,
)
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location
from headsmith.store.records import record_fields

DIGITS = 12
MIN_PREFIX = 4
WEIGHTS_SUFFIX = ".safetensors"
FURTHER_WEIGHTS = {"deca": ("detail.safetensors",)}
"""Beside `KIND.safetensors`."""

AnyRecord = TypeVar("AnyRecord", bound=Record)


class OvertakenError(HeadsmithError):
    """Another version was promoted after this one was judged."""


def is_weights(kind: ModelKind, file: str) -> bool:
    """Whether a file is part of a model of this kind, in a folder that may hold others too."""
    return file == kind + WEIGHTS_SUFFIX or file in FURTHER_WEIGHTS.get(kind, ())


def model_name(kind: ModelKind, files: Mapping[str, Blob]) -> str:
    """The same for the same weights, wherever they lie and whatever their card says."""
    weights = sorted(blob.sha256 for name, blob in files.items() if is_weights(kind, name))
    return f"{kind}-{hash_of(weights)[:DIGITS]}"


def folder_name(kind: ModelKind, version: str) -> str:
    return f"models/{kind}-{version}"


class Registry:
    """Records under `registry/KIND/`, and each version's files under `models/KIND-VERSION/`."""

    def __init__(self, store: Store) -> None:
        self._root = store.root

    def folder(self, kind: ModelKind, version: str) -> Location:
        return self._root / folder_name(kind, version)

    def add(
        self,
        kind: ModelKind,
        files: Mapping[str, bytes],
        provenance: Provenance | None = None,
        artifact: str | None = None,
        **fields: Any,
    ) -> ModelVersion:
        """Write the files and then the record. `fields` are `ModelVersion`'s.

        Without `artifact`, the key of a training run's result, the model counts as imported.
        """
        provenance = provenance or Provenance()
        files = {**files, PROVENANCE: provenance.model_dump_json(indent=1).encode()}
        blobs = {name: blob_of(data) for name, data in files.items()}
        name = model_name(kind, blobs)
        version = artifact[:DIGITS] if artifact else name.removeprefix(f"{kind}-")
        earlier = self._readable(kind, version)
        record = ModelVersion(
            kind=kind,
            version=version,
            name=name,
            origin="trained" if artifact else "imported",
            created=earlier.created if earlier else datetime.now(UTC),
            code_version=package_version("headsmith"),
            files=blobs,
            provenance=provenance,
            artifact=artifact,
            **fields,
        )
        for file, data in files.items():
            (self.folder(kind, version) / file).write(data)
        self._record(kind, version).write(record.model_dump_json(indent=1).encode())
        return record

    def get(self, kind: ModelKind, version: str) -> ModelVersion | None:
        return _read(self._record(kind, version), ModelVersion)

    def versions(self, kind: ModelKind | None = None) -> list[ModelVersion]:
        """Oldest first, without those whose record is damaged."""
        kinds = [kind] if kind else get_args(ModelKind)
        found = (self._readable(own, name) for own in kinds for name in self._names(own))
        return sorted(filter(None, found), key=lambda record: record.created)

    def matching(self, kind: ModelKind, text: str) -> ModelVersion | None:
        """By version, its first digits, or the model's name. Raises `UsageError` if several fit."""
        text = text.lower().removeprefix(f"{kind}-")
        if len(text) < MIN_PREFIX or not re.fullmatch("[0-9a-f]+", text):
            return None
        if exact := self._readable(kind, text):
            return exact
        records = self.versions(kind)
        found = [record for record in records if record.version.startswith(text)]
        if len(found) > 1:
            raise UsageError(f"{len(found)} {kind} versions start with {text!r}: give more of it.")
        return next(iter(found or [own for own in records if own.name == f"{kind}-{text}"]), None)

    def history(self, kind: ModelKind) -> list[Promotion]:
        entries = (_read(self._entry(kind, n), Promotion) for n in self._numbers(kind))
        return list(filter(None, entries))

    def current(self, kind: ModelKind) -> str:
        """The version in use, or `shipped`."""
        return self._latest(kind)[1][-1]

    def promote(self, kind: ModelKind, version: str, over: str | None = None) -> None:
        """With `over`, raises `OvertakenError` unless that version is still the one in use."""

        def pushed(stack: list[str]) -> list[str]:
            if stack[-1] == version:
                return stack
            if over not in (None, stack[-1]):
                raise OvertakenError(f"The {kind} version {stack[-1]} was promoted meanwhile.")
            return [*stack, version]

        self._change(kind, "train" if over else "promote", pushed)

    def rollback(self, kind: ModelKind) -> tuple[str, str]:
        """Undo the last promotion that still stands. Returns the versions before and after."""

        def popped(stack: list[str]) -> list[str]:
            if len(stack) == 1:
                raise HeadsmithError(f"No {kind} model is promoted, so none can be rolled back.")
            return stack[:-1]

        return self._change(kind, "rollback", popped)

    def _change(
        self,
        kind: ModelKind,
        action: Literal["train", "promote", "rollback"],
        change: Callable[[list[str]], list[str]],
    ) -> tuple[str, str]:
        while True:
            number, before = self._latest(kind)
            after = change(before)
            now = datetime.now(UTC)
            entry = Promotion(number=number + 1, action=action, created=now, stack=after)
            data = entry.model_dump_json(indent=1).encode()
            if after == before or self._entry(kind, entry.number).create(data):
                return before[-1], after[-1]

    def _latest(self, kind: ModelKind) -> tuple[int, list[str]]:
        number = max(self._numbers(kind), default=0)
        entry = _read(self._entry(kind, number), Promotion) if number else None
        return number, entry.stack if entry else [SHIPPED]

    def _readable(self, kind: ModelKind, version: str) -> ModelVersion | None:
        try:
            return self.get(kind, version)
        except ModelError:
            return None

    def _names(self, kind: ModelKind) -> list[str]:
        return self._stems(f"registry/{kind}/versions", "[0-9a-f]+")

    def _numbers(self, kind: ModelKind) -> list[int]:
        return sorted(map(int, self._stems(f"registry/{kind}/history", "[0-9]+")))

    def _stems(self, folder: str, pattern: str) -> list[str]:
        found = (
            re.fullmatch(rf"({pattern})\.json", name) for name in (self._root / folder).names()
        )
        return [match[1] for match in found if match]

    def _record(self, kind: ModelKind, version: str) -> Location:
        return self._root / f"registry/{kind}/versions/{version}.json"

    def _entry(self, kind: ModelKind, number: int) -> Location:
        return self._root / f"registry/{kind}/history/{number:06}.json"


def read_provenance(folder: Location) -> Provenance:
    return _read(folder / PROVENANCE, Provenance) or Provenance()


def _read(place: Location, schema: type[AnyRecord]) -> AnyRecord | None:
    data = place.read()
    if data is None:
        return None
    try:
        return schema.model_validate(record_fields(place, data, REGISTRY_FORMAT))
    except (ValueError, KeyError, TypeError) as error:
        raise ModelError(f"{place} is damaged. Restore it, or delete it.") from error
