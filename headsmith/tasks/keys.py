"""How a step's values enter its key. A value's type decides, and an unknown type is an error."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from headsmith.models.choice import ModelRef
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.base import Record
from headsmith.store.locations import Location


@dataclass(frozen=True)
class Ingredients:
    """A share of a recipe, and the artifacts that it comes from."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    models: Mapping[str, str] = field(default_factory=dict)
    parents: Sequence[Artifact] = ()


def keyed_as(name: str, value: Any) -> Ingredients:
    """What a field of this name and value adds to a recipe.

    | Value | Becomes |
    |---|---|
    | `None` | Nothing |
    | An artifact | An input, by its content, and a parent |
    | Settings (a `Record`) | Each of its fields is a setting |
    | A `ModelRef` | A model |
    | Anything with a method `ingredients(name)` | What that returns |
    | Anything with a `sha256` | An input |
    | JSON, such as a number or a text | A setting |
    | A sequence of inputs | One input with many hashes |
    | A mapping of any of these | Its values, each under its own name |
    """
    if value is None:
        return Ingredients()
    if isinstance(value, Ingredients):
        return value
    if isinstance(value, Artifact):
        return Ingredients(inputs={name: [value.content_hash]}, parents=[value])
    if isinstance(value, Record):
        return Ingredients(settings=value.model_dump(mode="json"))
    if isinstance(value, ModelRef):
        return Ingredients(models={name: value.name})
    if hasattr(value, "ingredients"):
        return value.ingredients(name)
    if hasattr(value, "sha256"):
        return Ingredients(inputs={name: [value.sha256]})
    if isinstance(value, list | tuple) and not value:
        return Ingredients(inputs={name: []})
    try:
        return Ingredients(settings={name: json.loads(json.dumps(value))})
    except TypeError:
        if isinstance(value, Mapping):
            return ingredients_of(value)
        if isinstance(value, list | tuple):
            return _in_a_row(name, [keyed_as(name, each) for each in value])
    raise TypeError(
        f"{name} is a {type(value).__name__}, which no key can hold. "
        "Give that class a `sha256`, or replace the field in the step's `in_key`."
    )


def ingredients_of(values: Mapping[str, Any]) -> Ingredients:
    """Of all these values. No two may claim one name, since one would hide the other."""
    parts = [keyed_as(name, value) for name, value in values.items()]
    return Ingredients(
        settings=_merged(part.settings for part in parts),
        inputs=_merged(part.inputs for part in parts),
        models=_merged(part.models for part in parts),
        parents=[parent for part in parts for parent in part.parents],
    )


def only(settings: Record, *names: str) -> Ingredients:
    """These of the settings, so that a change to the others recomputes nothing."""
    return Ingredients(settings=settings.model_dump(mode="json", include=set(names)))


def all_but(settings: Record, *names: str) -> Ingredients:
    return Ingredients(settings=settings.model_dump(mode="json", exclude=set(names)))


def files_of(name: str, artifacts: Sequence[Artifact], files: Sequence[str]) -> Ingredients:
    """An input that is only some files of each artifact."""
    hashes = [artifact.blobs[file].sha256 for artifact in artifacts for file in files]
    return Ingredients(inputs={name: hashes}, parents=artifacts)


def hashed_files(files: Mapping[Any, tuple[Location, str]]) -> Ingredients:
    """An input for each role, from the place and the SHA-256 of its file."""
    return Ingredients(inputs={role: [sha256] for role, (_, sha256) in files.items()})


def _in_a_row(name: str, parts: Sequence[Ingredients]) -> Ingredients:
    inputs: dict[str, list[str]] = {}
    for part in parts:
        if part.settings or part.models:
            raise TypeError(f"{name} is a sequence, so it must be all inputs or all JSON.")
        for role, hashes in part.inputs.items():
            inputs.setdefault(role, []).extend(hashes)
    return Ingredients(inputs=inputs, parents=[each for part in parts for each in part.parents])


def _merged(mappings: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for mapping in mappings:
        if shared := sorted(merged.keys() & mapping.keys()):
            raise TypeError(f"Two values claim {shared[0]!r} in one key. Rename one in `in_key`.")
        merged |= mapping
    return merged
