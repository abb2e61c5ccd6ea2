"""One version of a published dataset, for training. Arrays are read on demand, and checked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import safetensors.numpy
from jaxtyping import Bool, Float

from headsmith.errors import HeadsmithError, UsageError
from headsmith.formats.datasets import (
    WITHDRAWN,
    DamagedDatasetError,
    Tables,
    list_versions,
    read_checked,
    read_manifest,
    version_folder,
)
from headsmith.models.baking.maps import ScanMaps, read_maps
from headsmith.models.dataset.skins import read_skin
from headsmith.models.tension.files import read_wrinkle_maps
from headsmith.models.tension.maps import Skin, WrinkleMaps
from headsmith.schemas.ct import CT_SHAPE_FILE
from headsmith.schemas.dataset import (
    MODEL_FILE,
    SHAPE_FILE,
    SPLITS,
    CtRow,
    PersonRow,
    ScanRow,
    Split,
)
from headsmith.store.locations import Location

if TYPE_CHECKING:
    from headsmith.models.ct.shapes import CtShape
    from headsmith.models.head.model import HeadModel


@dataclass(frozen=True, eq=False)
class Shape:
    """A scan in the model's own topology and frame, in millimetres."""

    vertices: Float[np.ndarray, "vertex 3"]
    rest_vertices: Float[np.ndarray, "vertex 3"]
    """With the fitted expression taken out."""
    matched: Bool[np.ndarray, " vertex"]
    """Which vertices lie on the scan. The others are the model's guess."""
    identity: Float[np.ndarray, " identity"]
    expression: Float[np.ndarray, " expression"]


class Dataset:
    """The latest version at a path or URL, or the one that is named. It needs no store."""

    def __init__(self, root: str | Path, version: int | None = None) -> None:
        self.root = Location.parse(root)
        versions = list_versions(self.root)
        if version and (self.root / version_folder(version) / WITHDRAWN).info():
            raise HeadsmithError(
                f"Version {version} of {self.root} was withdrawn by `headsmith store forget`."
            )
        if not versions:
            raise HeadsmithError(f"{self.root} holds no dataset. `headsmith dataset` builds one.")
        if version is not None and version not in versions:
            raise UsageError(f"{self.root} has no version {version}. Its latest is {versions[-1]}.")
        self.manifest = read_manifest(self.root, version or versions[-1])
        self._tables = Tables.read(self.root, self.manifest)
        self._hashes = {file.path: file.sha256 for file in self._tables.files}

    def scans(self, split: Split | None = None) -> list[ScanRow]:
        """In order of name, flagged ones included."""
        wanted = _splits(split)
        return [row for row in self._tables.scans if row.split in wanted]

    def people(self, split: Split | None = None) -> list[PersonRow]:
        wanted = _splits(split)
        return [row for row in self._tables.people if row.split in wanted]

    def cts(self, split: Split | None = None) -> list[CtRow]:
        wanted = _splits(split)
        return [row for row in self._tables.cts if row.split in wanted]

    def anatomy(self, ct: CtRow) -> "CtShape":
        from headsmith.models.ct.shapes import CtShape

        return CtShape.from_bytes(self._read(f"{ct.folder}/{CT_SHAPE_FILE}"))

    def model(self) -> "HeadModel":
        """The one that the scans were registered to, with its triangles, UVs and regions."""
        from headsmith.models.head.model import HeadModel

        return HeadModel.from_bytes(self._read(f"{self.manifest.model_folder}/{MODEL_FILE}"))

    def shape(self, scan: ScanRow) -> Shape:
        return Shape(**safetensors.numpy.load(self._read(f"{scan.folder}/{SHAPE_FILE}")))

    def maps(self, scan: ScanRow) -> ScanMaps:
        return read_maps(partial(self._read_if_any, scan.folder))

    def neutral(self, person: PersonRow) -> Skin | None:
        """The cleaned maps, where the user gave some."""
        return read_skin(partial(self._read_if_any, person.folder)) if person.folder else None

    def wrinkles(self, person: PersonRow) -> WrinkleMaps | None:
        if person.folder is None or person.wrinkles == "none":
            return None
        return read_wrinkle_maps(partial(self._read_if_any, person.folder))

    def verify(self) -> Iterator[str]:
        """What is wrong with each file that is missing or altered."""
        for path in self._hashes:
            try:
                self._read(path)
            except DamagedDatasetError as error:
                yield str(error)

    def _read(self, path: str) -> bytes:
        if path not in self._hashes:
            raise UsageError(f"{path} is no part of version {self.manifest.version}.")
        return read_checked(self.root / path, self._hashes[path])

    def _read_if_any(self, folder: str, name: str) -> bytes | None:
        return self._read(f"{folder}/{name}") if f"{folder}/{name}" in self._hashes else None


def _splits(split: Split | None) -> tuple[Split, ...]:
    if split not in (None, *SPLITS):
        raise UsageError(f"There is no split {split!r}. Choose from {', '.join(SPLITS)}.")
    return SPLITS if split is None else (split,)
