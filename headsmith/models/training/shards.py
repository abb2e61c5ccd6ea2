"""Examples that stay on disk, and are read a batch at a time."""

import bisect
import itertools
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from headsmith.models.weights import file_header
from headsmith.schemas.artifacts import Artifact
from headsmith.store.artifacts import Store

DTYPES = {
    "BOOL": torch.bool,
    "U8": torch.uint8,
    "I8": torch.int8,
    "I16": torch.int16,
    "I32": torch.int32,
    "I64": torch.int64,
    "F16": torch.float16,
    "BF16": torch.bfloat16,
    "F32": torch.float32,
    "F64": torch.float64,
}


@dataclass(frozen=True)
class _Column:
    file: Path
    offset: int
    dtype: torch.dtype
    shape: tuple[int, ...]

    def row(self, index: int) -> Tensor:
        row = torch.empty(math.prod(self.shape[1:]), dtype=self.dtype)
        with self.file.open("rb", buffering=0) as file:
            file.seek(self.offset + index * row.nbytes)
            file.readinto(row.view(torch.uint8).numpy().data)
        return row.view(self.shape[1:])


class ShardRows:
    """The rows of safetensors files in which every tensor has one row for each example.

    Each file is checked once. Those of a bucket are copied to a temporary folder.
    """

    def __init__(
        self, store: Store, shards: Sequence[Artifact], blob: str = "tensors.safetensors"
    ) -> None:
        self._copies = None if store.root.is_local else tempfile.TemporaryDirectory("-headsmith")
        self._shards = [self._columns(store, shard, blob) for shard in shards]
        self.counts = [min((c.shape[0] for c in own.values()), default=0) for own in self._shards]
        """How many examples each shard has."""
        self.starts = [0, *itertools.accumulate(self.counts)]

    def __len__(self) -> int:
        return self.starts[-1]

    def rows(self, indices: Sequence[int], names: Sequence[str] = ()) -> dict[str, Tensor]:
        """These examples, stacked, by tensor name. By default every tensor is read."""
        shards = [bisect.bisect_right(self.starts, index) - 1 for index in indices]
        places = [
            (self._shards[s], i - self.starts[s]) for s, i in zip(shards, indices, strict=True)
        ]
        return {
            name: torch.stack([columns[name].row(row) for columns, row in places])
            for name in names or places[0][0]
        }

    def _columns(self, store: Store, shard: Artifact, blob: str) -> dict[str, _Column]:
        data, file = store.read(shard, blob), Path(store.place(shard, blob).path)
        if self._copies:
            file = Path(self._copies.name, file.name)
            file.write_bytes(data)
        entries, start = file_header(data)
        return {
            name: _Column(
                file, start + own["data_offsets"][0], DTYPES[own["dtype"]], tuple(own["shape"])
            )
            for name, own in entries.items()
            if name != "__metadata__"
        }
