"""Warp's set-up. Its kernels compile on first use for the CPU or CUDA, with no compiler."""

import functools
from collections.abc import Callable
from typing import Any

import warp as wp
from torch import Tensor

from headsmith.quiet import without_native_notices


@functools.cache
def _start() -> None:
    wp.config.log_level = max(wp.config.log_level, wp.LOG_WARNING)
    with without_native_notices(b"Warp CUDA warning: Could not find or load"):
        wp.init()


def launch(kernel: wp.Kernel, shape: tuple[int, ...], *arguments: Tensor | float) -> None:
    """Run a kernel on contiguous tensors in place, on their device and torch's stream."""
    wp.launch(kernel, shape, **_placed(kernel, arguments))


def prepared(
    kernel: wp.Kernel, shape: tuple[int, ...], *arguments: Tensor | float
) -> Callable[[], None]:
    """`launch` as a function, for thousands of calls on the same tensors."""
    placed = _placed(kernel, arguments)
    command = wp.launch(kernel, shape, record_cmd=True, **placed)
    # The command holds only the tensors' addresses, so this keeps them alive.
    return lambda _alive=arguments: command.launch(placed["stream"])  # type: ignore[misc]


def _placed(kernel: wp.Kernel, arguments: tuple[Tensor | float, ...]) -> dict[str, Any]:
    _start()
    device = next(value.device for value in arguments if isinstance(value, Tensor))
    inputs = [
        wp.from_torch(value, declared.type.dtype, requires_grad=False, return_ctype=True)
        if isinstance(value, Tensor)
        else value
        for value, declared in zip(arguments, kernel.adj.args, strict=True)
    ]
    stream = wp.stream_from_torch(device) if device.type == "cuda" else None
    return {"inputs": inputs, "device": wp.device_from_torch(device), "stream": stream}
