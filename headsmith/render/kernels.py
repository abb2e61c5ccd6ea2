"""Warp's set-up. Its kernels compile on first use for the CPU or CUDA, with no compiler."""

import warp as wp
from torch import Tensor

wp.config.log_level = wp.LOG_WARNING


def launch(kernel: wp.Kernel, shape: tuple[int, ...], *arguments: Tensor | float) -> None:
    """Run a kernel on contiguous tensors in place, on their device and torch's stream."""
    wp.init()
    device = next(value.device for value in arguments if isinstance(value, Tensor))
    inputs = [
        wp.from_torch(value.detach(), dtype=declared.type.dtype, requires_grad=False)
        if isinstance(value, Tensor)
        else value
        for value, declared in zip(arguments, kernel.adj.args, strict=True)
    ]
    stream = wp.stream_from_torch(device) if device.type == "cuda" else None
    wp.launch(kernel, shape, inputs, device=wp.device_from_torch(device), stream=stream)
