"""Artifacts by key, in a folder or a bucket."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from headsmith.errors import HeadsmithError, UsageError
from headsmith.schemas.artifacts import FORMAT_VERSION, Artifact, Blob, Recipe, hash_of
from headsmith.store.locations import Location, StorageError
from headsmith.store.records import record_fields


class DamagedArtifactError(HeadsmithError):
    """A manifest or a blob is not what was written."""


@dataclass(frozen=True)
class Damage:
    """What `Store.verify` found wrong with one artifact."""

    key: str
    reason: str


def blob_of(data: bytes) -> Blob:
    return Blob(sha256=hashlib.sha256(data).hexdigest(), size=len(data))


def _is_newer(error: ValidationError, fields: dict[str, Any], key: str) -> bool:
    """A sound manifest with a kind or a key that is unknown here must not pass for damaged."""
    return hash_of(fields.get("recipe")) == key and all(
        problem["type"] == "extra_forbidden" or problem["loc"] == ("recipe", "kind")
        for problem in error.errors()
    )


class Store:
    """Manifests under `artifacts/`, named by key, and blobs under `blobs/`, named by content."""

    def __init__(self, url: str | Path) -> None:
        self.root = Location.parse(url)

    def put(
        self, recipe: Recipe, files: Mapping[str, bytes], parents: Sequence[Artifact] = ()
    ) -> Artifact:
        """Write the blobs and then the manifest, so that a reader sees all or nothing."""
        artifact = Artifact(
            key=recipe.key,
            recipe=recipe,
            parents=list(dict.fromkeys(parent.key for parent in parents)),
            blobs={name: blob_of(data) for name, data in files.items()},
            code_version=version("headsmith"),
            created=datetime.now(UTC),
        )
        for name, data in files.items():
            # Written even if present, which mends a damaged blob.
            self._blob(artifact.blobs[name]).write(data)
        self._manifest(artifact.key).write(artifact.model_dump_json(indent=1).encode())
        return artifact

    def get(self, key: str) -> Artifact | None:
        """The manifest, or None if it is absent or damaged: either way it is to be computed."""
        try:
            return self._load(key)
        except DamagedArtifactError:
            return None

    def read(self, artifact: Artifact, name: str) -> bytes:
        """A blob, checked. A damaged one withdraws its artifact, which is then computed again."""
        try:
            return self._checked(artifact, name)
        except DamagedArtifactError:
            self.withdraw(artifact.key)
            raise

    def place(self, artifact: Artifact, name: str) -> Location:
        """Where a blob lies, for a reader that checks it or needs only a part."""
        return self._blob(artifact.blobs[name])

    def withdraw(self, key: str) -> None:
        """Forget a manifest. Its blobs stay, since other artifacts may share them."""
        self._manifest(key).remove()

    def keys(self) -> list[str]:
        names = (self.root / "artifacts").sizes()
        found = (re.fullmatch(r"[0-9a-f]{2}/([0-9a-f]{64})\.json", name) for name in names)
        return [match[1] for match in found if match]

    def __iter__(self) -> Iterator[Artifact]:
        return filter(None, map(self.get, self.keys()))

    def find(self, prefix: str) -> Artifact:
        """The one artifact whose key starts like this."""
        keys = [key for key in self.keys() if key.startswith(prefix.lower())]
        if len(keys) > 1:
            raise UsageError(f"{len(keys)} keys start with {prefix!r}: give more of the key.")
        artifact = self._load(keys[0]) if keys else None
        if artifact is None:
            raise HeadsmithError(f"No key in {self.root} starts with {prefix!r}.")
        return artifact

    def verify(self) -> Iterator[Damage]:
        """Check every manifest against its key, and every blob against its hash."""
        for key in self.keys():
            try:
                if artifact := self._load(key):
                    for name in artifact.blobs:
                        self._checked(artifact, name)
            except DamagedArtifactError as error:
                yield Damage(key, str(error))

    def _load(self, key: str) -> Artifact | None:
        data = self._manifest(key).read()
        if data is None:
            return None
        try:
            fields = record_fields(self._manifest(key), data, FORMAT_VERSION)
            artifact = Artifact.model_validate(fields)
        except ValidationError as error:
            if _is_newer(error, fields, key):
                raise StorageError(
                    f"{self._manifest(key)} was written by a newer headsmith, "
                    f"{fields.get('code_version')}. Upgrade, or use another store."
                ) from error
            raise DamagedArtifactError("the manifest cannot be parsed") from error
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedArtifactError("the manifest cannot be parsed") from error
        if not key == artifact.key == artifact.recipe.key:
            raise DamagedArtifactError("the manifest does not match its key")
        return artifact

    def _checked(self, artifact: Artifact, name: str) -> bytes:
        data = self._blob(artifact.blobs[name]).read()
        if data is None:
            raise DamagedArtifactError(f"the blob {name} is missing")
        if blob_of(data) != artifact.blobs[name]:
            raise DamagedArtifactError(f"the blob {name} does not match its hash")
        return data

    def _manifest(self, key: str) -> Location:
        return self.root / f"artifacts/{key[:2]}/{key}.json"

    def _blob(self, blob: Blob) -> Location:
        return self.root / f"blobs/{blob.sha256[:2]}/{blob.sha256}"
