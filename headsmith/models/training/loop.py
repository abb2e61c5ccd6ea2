"""The training loop, as one process runs it.

The order of examples, the learning rate and every random draw are functions of the seed and the
step. So the networks, the optimisers and the step are all that a checkpoint needs.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from accelerate import Accelerator
from accelerate.state import AcceleratorState
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from headsmith.errors import HeadsmithError
from headsmith.models.tensors import section
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.models.training.runs import (
    Curves,
    Logs,
    from_json_tensor,
    json_tensor,
    load_checkpoint,
    opened_logs,
    save_checkpoint,
)
from headsmith.schemas.training import LoopSettings
from headsmith.store.locations import Location

MakeLesson = Callable[[torch.device], Lesson[Any]]

CHECKPOINT_INTERVAL_S = 30.0
WARM_UP = 0.03
"""The share of the steps over which the cosine schedule rises."""
LOG_POINTS = 500
PICTURE_POINTS = 10


class DivergedError(HeadsmithError):
    """A loss or its gradient is not a number."""


def run_steps(
    make_lesson: MakeLesson,
    settings: LoopSettings,
    run: Location,
    device: str,
    reached: Callable[[int], None],
) -> None:
    """Go on from the checkpoint in `run`, and leave the last one there.

    `reached` is told how many steps are done: first at the start, and then after each.
    """
    with _accelerated(device, settings.precision) as accelerator, ExitStack() as stack:
        torch.manual_seed(settings.seed)
        trainer = _Trainer(make_lesson(accelerator.device), settings, accelerator)
        start = trainer.restore(load_checkpoint(run))
        accelerator.wait_for_everyone()
        logs = (
            stack.enter_context(opened_logs(run, start + 1))
            if accelerator.is_main_process
            else None
        )
        saved = time.monotonic()
        if logs:
            reached(start)
        for step in range(start, settings.steps):
            terms, done = trainer.step(step), step + 1
            if not logs:
                continue
            _log(logs, trainer, terms, done, settings.steps)
            if done == settings.steps or time.monotonic() - saved >= CHECKPOINT_INTERVAL_S:
                logs.publish()
                save_checkpoint(run, trainer.checkpoint(done))
                saved = time.monotonic()
            reached(done)
        accelerator.wait_for_everyone()


def learning_rate(settings: LoopSettings, step: int) -> float:
    if settings.schedule == "constant":
        return settings.learning_rate
    rise = min(1, (step + 1) / (WARM_UP * settings.steps))
    return settings.learning_rate * rise * (1 + math.cos(math.pi * step / settings.steps)) / 2


@functools.lru_cache(2)
def _shuffled(count: int, seed: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(count)


@contextmanager
def _accelerated(device: str, precision: str) -> Iterator[Accelerator]:
    """It leaves torch's generators as they were, and accelerate free for another precision."""
    if precision == "auto" and device == "cuda":
        precision = "bf16" if torch.cuda.is_bf16_supported(including_emulation=False) else "fp16"
    elif precision == "auto":
        precision = "bf16" if torch.cpu._is_avx512_bf16_supported() else "fp32"
    try:
        accelerator = Accelerator(
            cpu=device == "cpu", mixed_precision=precision.replace("fp32", "no")
        )
        with torch.random.fork_rng([accelerator.device] if device == "cuda" else []):
            yield accelerator
    finally:
        AcceleratorState._reset_state(reset_partial_state=True)


class _Loss(nn.Module):
    """DDP must see all of a loss in one call, however often that calls the network."""

    def __init__(self, objective: Objective[Any]) -> None:
        super().__init__()
        self.network, self._terms = objective.network, objective.terms

    def forward(self, batch: Callable[[], Any]) -> dict[str, Tensor]:
        return self._terms(batch())


def _shared(objective: Objective[Any], accelerator: Accelerator) -> Objective[Any]:
    """The same objective, whose gradients are averaged over the processes."""
    if accelerator.num_processes == 1:
        return objective
    # A growing GAN uses a part of its layers. The buffers that are saved are the first process's.
    loss = DistributedDataParallel(
        _Loss(objective), find_unused_parameters=True, broadcast_buffers=False
    )
    # Behind a function, so that DDP does not copy a batch which the objectives pass on.
    return dataclasses.replace(objective, terms=lambda batch: loss(lambda: batch))


class _Trainer:
    def __init__(
        self, lesson: Lesson[Any], settings: LoopSettings, accelerator: Accelerator
    ) -> None:
        self.lesson, self._settings, self._accelerator = lesson, settings, accelerator
        self.curves: Curves = {}
        lesson.networks.to(accelerator.device).train()
        self._objectives = [_shared(own, accelerator) for own in lesson.objectives()]
        adam = functools.partial(torch.optim.AdamW, weight_decay=settings.weight_decay, fused=True)
        self._optimisers = [
            accelerator.prepare(adam(own.network.parameters(), betas=own.betas))
            for own in self._objectives
        ]

    def step(self, step: int) -> dict[str, float]:
        """The terms of every loss, averaged over the devices."""
        seeds = np.random.SeedSequence([self._settings.seed, step, self._accelerator.process_index])
        torch.manual_seed(int(seeds.generate_state(1)[0]))
        batch = self.lesson.batch(self._indices(step), step)
        terms: dict[str, float] = {}
        for objective, optimiser in zip(self._objectives, self._optimisers, strict=True):
            rate = learning_rate(self._settings, step) * objective.learning_rate_factor
            optimiser.param_groups[0]["lr"] = rate
            terms |= self._descend(objective, optimiser, batch, step)
        with torch.no_grad():
            self.lesson.after_step(step)
        return terms

    def _indices(self, step: int) -> Sequence[int]:
        """This process's share of an endless row of shuffled epochs."""
        processes, count = self._accelerator.num_processes, self.lesson.example_count
        share = math.ceil(self._settings.batch_size / processes)
        first = share * (step * processes + self._accelerator.process_index)
        places = (divmod(place, count) for place in range(first, first + share))
        return [int(_shuffled(count, self._settings.seed, epoch)[at]) for epoch, at in places]

    def _descend(
        self, objective: Objective[Any], optimiser: Any, batch: Any, step: int
    ) -> dict[str, float]:
        accelerator = self._accelerator
        with accelerator.autocast():
            terms = objective.terms(batch)
        if not terms:
            return {}
        losses = torch.stack([term.float() for term in terms.values()])
        means = dict(zip(terms, accelerator.reduce(losses.detach(), "mean").tolist(), strict=True))
        for name, mean in means.items():
            _stop_unless_finite(f"{name} loss", mean, step)

        self.lesson.networks.zero_grad()
        accelerator.backward(losses.sum())
        parameters = [own for own in objective.network.parameters() if own.grad is not None]
        accelerator.unscale_gradients(optimiser)
        norm = torch.nn.utils.clip_grad_norm_(
            parameters, self._settings.max_gradient_norm, foreach=True
        )
        if accelerator.scaler is None:  # in fp16 an overflow is usual, and its step is skipped
            _stop_unless_finite("gradient", float(norm), step)
        optimiser.step()
        return means

    def checkpoint(self, done: int) -> dict[str, Tensor]:
        tensors = {f"networks.{k}": v for k, v in self.lesson.networks.state_dict().items()}
        for index, optimiser in enumerate(self._optimisers):
            for place, state in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser.{index}.{place}.{k}": v for k, v in state.items()}
        if scaler := self._accelerator.scaler:
            tensors["scaler"] = json_tensor(scaler.state_dict())
        return tensors | {"step": torch.tensor(done), "curves": json_tensor(self.curves)}

    def restore(self, checkpoint: dict[str, Tensor] | None) -> int:
        """Returns how many steps are done."""
        if checkpoint is None:
            return 0
        self.lesson.networks.load_state_dict(section(checkpoint, "networks."))
        for index, optimiser in enumerate(self._optimisers):
            state: dict[int, dict[str, Tensor]] = {}
            for name, value in section(checkpoint, f"optimiser.{index}.").items():
                place, key = name.split(".")
                state.setdefault(int(place), {})[key] = value
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        if self._accelerator.scaler and "scaler" in checkpoint:
            self._accelerator.scaler.load_state_dict(from_json_tensor(checkpoint["scaler"]))
        if "curves" in checkpoint:
            self.curves = from_json_tensor(checkpoint["curves"])
        return int(checkpoint["step"])


def _stop_unless_finite(name: str, value: float, step: int) -> None:
    if not math.isfinite(value):
        raise DivergedError(
            f"Training stopped at step {step + 1}: the {name} is {value}. No model was stored. "
            "Try a lower learning_rate, or precision fp32."
        )


def _log(logs: Logs, trainer: _Trainer, terms: dict[str, float], done: int, steps: int) -> None:
    lesson, values = trainer.lesson, {}
    if done % math.ceil(steps / LOG_POINTS) == 0 or done == steps:
        values = {f"loss/{name}": value for name, value in terms.items()}
    if done % math.ceil(steps / PICTURE_POINTS) == 0 or done == steps:
        lesson.networks.eval()
        with torch.no_grad():
            for name, picture in lesson.pictures().items():
                logs.add_image(name, picture.float().clamp(0, 1).cpu(), done)
            values |= {f"held-out/{name}": float(own) for name, own in lesson.validation().items()}
        lesson.networks.train()
    for name, value in values.items():
        logs.add_scalar(name, value, done)
        trainer.curves.setdefault(name, []).append((done, value))
