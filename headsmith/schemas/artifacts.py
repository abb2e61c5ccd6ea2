"""An artifact's manifest, and the recipe whose hash is its key."""

import hashlib
import json
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import JsonValue, StringConstraints

from headsmith.schemas.base import Record

FORMAT_VERSION = 1

Sha256 = Annotated[str, StringConstraints(pattern="^[0-9a-f]{64}$")]
Kind = Literal[
    "registration",
    "maps",
    "quality",
    "mesh",
    "neutral",
    "cleaned",
    "wrinkles",
    "graft",
    "topology",
    "extraction",
    "skull",
    "alignment",
    "template",
    "faces",
    "codes",
    "fit",
    "sorting",
    "textures",
    "folds",
    "detail",
    "expressions",
    "patches",
    "recovery",
    "skin",
    "export",
    "viewer",
    "background",
    "donor",
    "samples",
    "person",
    "shard",
    "network",
    "model",
    "scores",
]


def hash_of(value: Any) -> Sha256:
    """The hash of a JSON value, whatever the order of its keys."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


class Recipe(Record):
    """All that decides an artifact's content. It holds no file name, time or device."""

    kind: Kind
    version: int
    """Of the stage: raised whenever the same inputs would give another result."""
    settings: dict[str, JsonValue] = {}
    inputs: dict[str, list[Sha256]] = {}
    """Hashes of the inputs' content, by role."""
    models: dict[str, str] = {}
    """The name or hash of each model that the stage uses."""

    @property
    def key(self) -> Sha256:
        return hash_of(self.model_dump(mode="json"))


class Blob(Record):
    """One of an artifact's files."""

    sha256: Sha256
    size: int


class Artifact(Record):
    """A manifest. It holds no data, and is the reference that tasks pass to each other."""

    format_version: Literal[1] = 1
    key: Sha256
    recipe: Recipe
    parents: list[Sha256]
    """Keys of the artifacts that this one was made from."""
    blobs: dict[str, Blob]
    code_version: str
    created: datetime

    @property
    def content_hash(self) -> Sha256:
        """What later recipes name, so that an unchanged result recomputes nothing after it."""
        return hash_of({name: blob.sha256 for name, blob in self.blobs.items()})
