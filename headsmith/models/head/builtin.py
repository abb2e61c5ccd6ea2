"""The built-in head: MakeHuman's geometry, made on first use, with the shipped statistics."""

import dataclasses
import functools
from importlib import resources
from typing import Any

import safetensors.torch
from safetensors import SafetensorError
from torch.nn.functional import interpolate

from headsmith.cache import write_atomically
from headsmith.errors import ModelError
from headsmith.models.head.cached import geometry_file
from headsmith.models.head.model import HeadModel
from headsmith.models.head.names import BUILTIN_HEAD_NAME, STATISTICS_FILE


@functools.cache
def builtin_head() -> HeadModel:
    """The head made from MakeHuman's CC0 data. The first call on a machine takes some seconds."""
    file = resources.files(__package__).joinpath("shipped").joinpath(STATISTICS_FILE)
    try:
        fields = read_statistics(file.read_bytes())
    except (OSError, SafetensorError) as error:
        raise ModelError(f"{file} is missing or damaged. Install headsmith again.") from error
    return dataclasses.replace(_geometry(), name=BUILTIN_HEAD_NAME, **fields)


def read_statistics(data: bytes) -> dict[str, Any]:
    """Fields of a `HeadModel`. The albedo's basis is smooth, and stored smaller than its mean."""
    fields = {name: value.float() for name, value in safetensors.torch.load(data).items()}
    if "albedo_basis" in fields:
        planes, size = fields["albedo_basis"].movedim(-1, 1), fields["albedo_mean"].shape[:2]
        planes = interpolate(planes, size, mode="bilinear")
        fields["albedo_basis"] = planes.movedim(1, -1).contiguous()
    return fields


def _geometry() -> HeadModel:
    path = geometry_file()
    try:
        return HeadModel.from_bytes(path.read_bytes())
    except (FileNotFoundError, SafetensorError):
        from headsmith.models.head.build import build_head

        data = build_head().to_bytes()
        write_atomically(path, data)
        return HeadModel.from_bytes(data)
