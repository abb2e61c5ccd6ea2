"""A training run's folder in the store: its latest checkpoint and its TensorBoard logs."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from headsmith.store.locations import Location

CHECKPOINT = "checkpoint.safetensors"
DIGEST = "sha256"

Curves = dict[str, list[tuple[int, float]]]


def save_checkpoint(run: Location, tensors: dict[str, Tensor]) -> None:
    """It replaces the last in one step, so a kill leaves the one or the other."""
    own = {name: value.detach().cpu().contiguous().clone() for name, value in tensors.items()}
    (run / CHECKPOINT).write(safetensors.torch.save(own, {DIGEST: _digest(own)}))


def load_checkpoint(run: Location) -> dict[str, Tensor] | None:
    """None if there is none, or it is damaged: either way the run starts from its first step."""
    data = (run / CHECKPOINT).read()
    try:
        tensors = safetensors.torch.load(data or b"")
    except safetensors.SafetensorError:
        return None
    return tensors if data and _digest(tensors).encode() in data else None


def load_curves(run: Location) -> Curves:
    """All that was logged up to the checkpoint."""
    checkpoint = load_checkpoint(run) or {}
    return from_json_tensor(checkpoint["curves"]) if "curves" in checkpoint else {}


def json_tensor(value: Any) -> Tensor:
    return torch.frombuffer(bytearray(json.dumps(value).encode()), dtype=torch.uint8)


def from_json_tensor(tensor: Tensor) -> Any:
    return json.loads(tensor.numpy().tobytes())


def _digest(tensors: dict[str, Tensor]) -> str:
    return hashlib.sha256(safetensors.torch.save(tensors)).hexdigest()


class Logs(SummaryWriter):
    """Written in `folder`, and copied to `remote` at each `publish`."""

    def __init__(self, folder: str, remote: Location | None, first_step: int) -> None:
        # TensorBoard drops what a killed run logged after its last checkpoint.
        super().__init__(folder, purge_step=first_step)
        self._remote = remote

    def publish(self) -> None:
        self.flush()
        if self._remote:
            for file in Path(self.log_dir).iterdir():
                (self._remote / file.name).write(file.read_bytes())


@contextmanager
def opened_logs(run: Location, first_step: int) -> Iterator[Logs]:
    with tempfile.TemporaryDirectory(prefix="headsmith-logs-") as scratch:
        with run.errors("write"):
            logs = (
                Logs(run.path, None, first_step) if run.is_local else Logs(scratch, run, first_step)
            )
        with closing(logs):
            yield logs
