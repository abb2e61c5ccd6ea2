"""The shards of a run, read a batch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import torch
from torch import Tensor

from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import Crops, resized
from headsmith.models.deca.photo_shards import MaskedCrops
from headsmith.models.training.shards import ShardRows
from headsmith.schemas.artifacts import Artifact
from headsmith.store.artifacts import Store

KEPT_BYTES = 2**29
"""Rows stay in memory once they are read, up to this much. The rest are read each time."""


@dataclass(frozen=True, eq=False)
class Examples:
    photos: ShardRows
    """A shard for each person."""
    fits: ShardRows
    """The optimiser's codes, row for row, or none at all."""
    renders: ShardRows
    _kept: dict[tuple[int, int, int], dict[str, Tensor]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        store: Store,
        photos: Sequence[Artifact],
        fits: Sequence[Artifact],
        renders: Sequence[Artifact],
    ) -> Self:
        return cls(ShardRows(store, photos), ShardRows(store, fits), ShardRows(store, renders))

    @property
    def people(self) -> int:
        return len(self.photos.counts)

    def rows_of(self, person: int) -> range:
        return range(self.photos.starts[person], self.photos.starts[person + 1])

    def some_rows_of(self, person: int, count: int) -> list[int]:
        """In a random order, and repeated only if the person has too few."""
        rows = self.rows_of(person)
        order = torch.randperm(len(rows)).tolist()
        return [rows[order[place % len(rows)]] for place in range(count)]

    def photo_crops(self, rows: Sequence[int], size_px: int) -> MaskedCrops:
        return MaskedCrops.from_tensors(self._read(self.photos, rows, size_px))

    def fitted_codes(self, rows: Sequence[int]) -> Codes:
        return Codes.from_tensors(self._read(self.fits, rows, 0))

    def rendered(self, rows: Sequence[int], size_px: int) -> tuple[Crops, Codes]:
        tensors = self._read(self.renders, rows, size_px)
        return Crops.from_tensors(tensors), Codes.from_tensors(tensors)

    def _read(self, shards: ShardRows, rows: Sequence[int], size_px: int) -> dict[str, Tensor]:
        parts = []
        for row in rows:
            part = self._kept.get((id(shards), row, size_px))
            if part is None:
                stored = shards.rows([row]).items()
                part = {k: resized(own, size_px) if own.ndim == 4 else own for k, own in stored}
                if len(self._kept) * sum(own.nbytes for own in part.values()) < KEPT_BYTES:
                    self._kept[id(shards), row, size_px] = part
            parts.append(part)
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
