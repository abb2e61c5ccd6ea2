"""Training on one device or several."""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, distributed, multiprocessing

from headsmith.errors import HeadsmithError, UsageError
from headsmith.models.tensors import section
from headsmith.models.training.loop import MakeLesson, run_steps
from headsmith.models.training.runs import load_checkpoint
from headsmith.schemas.training import LoopSettings
from headsmith.store.locations import Location

POLL_INTERVAL_S = 0.2


def train(
    make_lesson: MakeLesson,
    settings: LoopSettings,
    run: Location,
    device: str = "cpu",
    devices: int = 1,
    reached: Callable[[int], None] = lambda steps: None,
) -> dict[str, Tensor]:
    """The trained networks' state. A run that was stopped goes on from its checkpoint in `run`.

    Each of several devices gets a process, so `make_lesson` must then be picklable. `reached` is
    told how many steps are done.
    """
    check_devices(device, devices)
    if devices == 1:
        run_steps(make_lesson, settings, run, device, reached)
    else:
        _spread((make_lesson, settings, run, device), devices, reached)
    checkpoint = load_checkpoint(run)
    if checkpoint is None:
        raise HeadsmithError(f"The checkpoint in {run} has gone. Run again.")
    return section(checkpoint, "networks.")


def check_devices(device: str, devices: int) -> None:
    if device == "cuda" and devices > torch.cuda.device_count():
        raise UsageError(f"--devices is {devices}, and PyTorch finds {torch.cuda.device_count()}.")


def _spread(arguments: tuple[Any, ...], devices: int, reached: Callable[[int], None]) -> None:
    news = multiprocessing.get_context("spawn").SimpleQueue()
    threads = max(1, torch.get_num_threads() // devices)
    with tempfile.TemporaryDirectory(prefix="headsmith-devices-") as folder:
        meeting = Path(folder, "meeting").as_uri()
        group = multiprocessing.spawn(
            _work, (devices, threads, meeting, news, arguments), devices, join=False
        )
        try:
            finished = False
            while not finished:
                try:
                    finished = group.join(POLL_INTERVAL_S)
                finally:  # if a process has failed, its own message is the one to give
                    while not news.empty():
                        if isinstance(item := news.get(), HeadsmithError):
                            raise item
                        reached(item)
        finally:
            for process in group.processes:
                process.kill()
                process.join()


def _work(
    rank: int, devices: int, threads: int, meeting: str, news: Any, arguments: tuple[Any, ...]
) -> None:
    """The processes meet through a file. accelerate finds their group, and these variables."""
    make_lesson, settings, run, device = arguments
    ranks = {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": devices, "LOCAL_WORLD_SIZE": devices}
    os.environ.update({name: str(value) for name, value in ranks.items()})
    os.environ.update(MASTER_ADDR="127.0.0.1", OMP_NUM_THREADS=str(threads))
    if sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    torch.set_num_threads(threads)
    if device == "cuda":
        torch.cuda.set_device(rank)
    backend = "nccl" if device == "cuda" else "gloo"
    distributed.init_process_group(backend, meeting, world_size=devices, rank=rank)
    try:
        run_steps(make_lesson, settings, run, device, news.put)
    except HeadsmithError as error:
        news.put(error)
        raise
    distributed.destroy_process_group()
