"""The shards of a run, read a batch at a time."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch

from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import Crops, resized
from headsmith.models.deca.photo_shards import MaskedCrops
from headsmith.models.training.shards import ShardRows
from headsmith.schemas.artifacts import Artifact
from headsmith.store.artifacts import Store


@dataclass(frozen=True, eq=False)
class Examples:
    photos: ShardRows
    """A shard for each person."""
    fits: ShardRows
    """The optimiser's codes, row for row, or none at all."""
    renders: ShardRows

    @classmethod
    def of(
        cls,
        store: Store,
        photos: Sequence[Artifact],
        fits: Sequence[Artifact],
        renders: Sequence[Artifact],
    ) -> Self:
        return cls(*(ShardRows(store, shards) for shards in (photos, fits, renders)))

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
        crops = MaskedCrops.from_tensors(self.photos.rows(rows))
        smaller = {name: resized(getattr(crops, name), size_px) for name in ("pictures", "skin")}
        return dataclasses.replace(crops, **smaller)

    def fitted_codes(self, rows: Sequence[int]) -> Codes:
        return Codes.from_tensors(self.fits.rows(rows))

    def rendered(self, rows: Sequence[int], size_px: int) -> tuple[Crops, Codes]:
        tensors = self.renders.rows(rows)
        tensors["pictures"] = resized(tensors["pictures"], size_px)
        return Crops.from_tensors(tensors), Codes.from_tensors(tensors)
