"""All that a trained GAN needs, as one file."""

import dataclasses
import typing
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeVar

import safetensors.torch
import torch
from torch import Tensor

from headsmith.models.gan.attributes import Clusters
from headsmith.models.gan.faces import Statistics
from headsmith.models.gan.layers import Pictures
from headsmith.models.gan.matching import Matching
from headsmith.models.tensors import section
from headsmith.models.weights import read_weights
from headsmith.schemas.base import Record
from headsmith.schemas.gan import FineShape, WholeShape

Tree = TypeVar("Tree")

RECORD = "record"
HALF_FROM = 1024
"""Tensors with fewer entries keep their precision."""


class GanRecord(Record):
    format_version: Literal[1] = 1
    head: str
    layout: str
    """The digest of that head model's skin triangles and UVs."""
    texture: WholeShape
    fine: FineShape
    geometry: WholeShape
    clusters: Clusters


@dataclass(frozen=True, eq=False)
class GanTensors:
    statistics: Statistics
    matching: Matching
    tints: Pictures
    """Factors on the colour of what no training face showed."""


@dataclass(frozen=True, eq=False)
class GanWeights:
    record: GanRecord
    tensors: GanTensors
    networks: dict[str, Tensor]
    """The averaged generators' states, under `texture.`, `fine.` and `geometry.`."""

    def to_bytes(self) -> bytes:
        tensors = flattened(self.tensors) | {f"networks.{k}": v for k, v in self.networks.items()}
        tensors = {
            name: own.half() if own.numel() >= HALF_FROM and "shapes.mean" not in name else own
            for name, own in tensors.items()
        }
        text = bytearray(self.record.model_dump_json().encode())
        return safetensors.torch.save(tensors | {RECORD: torch.frombuffer(text, dtype=torch.uint8)})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        tensors = read_weights(data)
        record = GanRecord.model_validate_json(tensors.pop(RECORD).numpy().tobytes())
        tensors = {k: v.float() if v.is_floating_point() else v for k, v in tensors.items()}
        return cls(record, unflattened(GanTensors, tensors), section(tensors, "networks."))


def flattened(tree: Any) -> dict[str, Tensor]:
    """The tensors of nested dataclasses, by dotted names."""
    tensors = {}
    for field in dataclasses.fields(tree):
        value = getattr(tree, field.name)
        if isinstance(value, Tensor):
            tensors[field.name] = value.contiguous().clone()
        else:
            tensors |= {f"{field.name}.{k}": v for k, v in flattened(value).items()}
    return tensors


def unflattened(kind: type[Tree], tensors: dict[str, Tensor]) -> Tree:
    return kind(
        **{
            name: unflattened(own, section(tensors, f"{name}."))
            if isinstance(own, type) and dataclasses.is_dataclass(own)
            else tensors[name]
            for name, own in typing.get_type_hints(kind).items()
        }
    )
