"""Networks from safetensors files. Importing this does not import torch.

Whatever is wrong with a file raises `ValueError`, which each kind of model gives its remedy.
"""

import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from torch import Tensor, nn

Network = TypeVar("Network", bound="nn.Module")
DAMAGED = "it is damaged, or is from a newer headsmith"
_LENGTH_BYTES = 8


def file_header(data: bytes) -> tuple[dict[str, Any], int]:
    """The entries of the header, and where the tensors' bytes start."""
    start = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
    return json.loads(data[_LENGTH_BYTES:start]), start


def metadata(data: bytes, key: str) -> str:
    """The text that was saved under this key, which says what shape the network has."""
    try:
        text = file_header(data)[0]["__metadata__"][key]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(DAMAGED) from error
    if not isinstance(text, str):
        raise ValueError(DAMAGED)
    return text


def read_weights(data: bytes) -> "dict[str, Tensor]":
    import safetensors.torch

    try:
        tensors = safetensors.torch.load(data)
    except safetensors.SafetensorError as error:
        raise ValueError(DAMAGED) from error
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError("a weight is not a number")
    return tensors


def frozen(build: Callable[[], Network], weights: "Mapping[str, Tensor]") -> Network:
    """A network with these weights, for inference. torch's generator is left as it was."""
    import torch

    with torch.random.fork_rng([]):
        network = build()
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise ValueError("its weights are those of another network") from error
    return network.eval().requires_grad_(False)
