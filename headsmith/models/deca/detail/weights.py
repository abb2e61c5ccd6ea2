"""The detail networks' file. Only loading imports torch."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

from headsmith.models.weights import DAMAGED, frozen, metadata, read_weights
from headsmith.schemas.base import Record
from headsmith.schemas.deca_detail import DetailShape

if TYPE_CHECKING:
    from torch import Tensor

    from headsmith.models.deca.detail.networks import DetailNetworks

DETAIL_FILE = "detail.safetensors"
"""Among a model's files it holds both networks, and in a head's folder the decoder and a code."""


class DetailHeader(Record):
    """Kept in the file, so that weights of any preset load alike."""

    format_version: Literal[1] = 1
    head_model: str
    shape: DetailShape


def detail_bytes(header: DetailHeader, tensors: "Mapping[str, Tensor]") -> bytes:
    """In fp16."""
    import safetensors.torch

    small = {k: v.half() if v.is_floating_point() else v for k, v in tensors.items()}
    flat = {name: value.cpu().contiguous() for name, value in small.items()}
    return safetensors.torch.save(flat, {"detail": header.model_dump_json()})


def read_detail(data: bytes, head_model: str) -> "tuple[DetailHeader, dict[str, Tensor]]":
    """Raises `ValueError` with the cause."""
    try:
        header = DetailHeader.model_validate_json(metadata(data, "detail"))
    except ValueError as error:
        raise ValueError(DAMAGED) from error
    if header.head_model != head_model:
        raise ValueError(f"it is for the head model {header.head_model}, not for {head_model}")
    return header, read_weights(data)


def load_detail(data: bytes, head_model: str, device: str = "cpu") -> "DetailNetworks":
    """Frozen. Raises `ValueError` with the cause."""
    from headsmith.models.deca.detail.networks import DetailNetworks

    header, tensors = read_detail(data, head_model)
    try:
        return frozen(lambda: DetailNetworks(header.shape), tensors).to(device)
    except ValueError as error:
        raise ValueError("it does not hold both detail networks") from error
