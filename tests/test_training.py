"""The training loop, on lessons small enough to work out by hand."""

import functools
import multiprocessing
import os
import signal

import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

from headsmith.errors import ModelError, UsageError
from headsmith.models.training import loop
from headsmith.models.training.devices import train
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.models.training.perceptual import (
    filter_features,
    named_features,
    perceptual_distance,
)
from headsmith.models.training.runs import CHECKPOINT, load_checkpoint, load_curves
from headsmith.models.training.shards import ShardRows
from headsmith.schemas.artifacts import Recipe
from headsmith.schemas.training import LoopSettings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location

POINTS = torch.randn(12, 2, generator=torch.Generator().manual_seed(0))
SLOPES = torch.tensor([2.0, -1.0])


class Line(Lesson):
    def __init__(self, device, spoil=lambda loss, step: loss):
        self.networks, self.example_count = nn.Linear(2, 1), len(POINTS)
        self.seen, self.types, self._spoil = [], set(), spoil

    def batch(self, indices, step):
        self.seen += indices
        return POINTS[indices], step

    def objectives(self):
        return [Objective(self.networks, self._terms)]

    def _terms(self, batch):
        points, step = batch
        found = self.networks(points)[:, 0]
        self.types.add(found.dtype)
        return {"fit": self._spoil((found - points @ SLOPES).square().mean(), step)}

    def pictures(self):
        return {"grey": torch.full((1, 4, 4), 0.5)}


class Rivals(Line):
    """Two optimisers, random draws, running statistics, and a loss that holds a gradient."""

    def __init__(self, device):
        super().__init__(device)
        self.forger = nn.Sequential(nn.Linear(2, 4), nn.BatchNorm1d(4), nn.Linear(4, 2))
        self.critic = nn.Sequential(nn.Linear(2, 4), nn.Tanh(), nn.Dropout(0.2), nn.Linear(4, 1))
        self.networks = nn.ModuleList([self.forger, self.critic])

    def objectives(self):
        return [
            Objective(self.critic, self._judge, (0.0, 0.9)),
            Objective(self.forger, self._forge),
        ]

    def _forge(self, batch):
        return {"forger": -self.critic(self.forger(torch.randn_like(batch[0]))).mean()}

    def _judge(self, batch):
        real = batch[0].requires_grad_()
        score = self.critic(real).mean()
        [slope] = torch.autograd.grad(score, real, create_graph=True)
        return {"critic": -score - self._forge(batch)["forger"], "penalty": slope.square().sum()}


class Growing(Line):
    """What DDP finds hard: layers that join late, a network that is called twice, a loss that
    holds a gradient, a value that one objective leaves for the next, and steps sat out."""

    def __init__(self, device):
        super().__init__(device)
        self.forger = nn.ModuleList([nn.Linear(2, 2), nn.Linear(2, 2)])
        self.critic = nn.Sequential(nn.Linear(2, 4), nn.Tanh(), nn.Linear(4, 1))
        self.networks = nn.ModuleList([self.forger, self.critic])

    def batch(self, indices, step):
        return {"real": POINTS[indices].requires_grad_(), "step": step}

    def objectives(self):
        return [Objective(self.critic, self._judge), Objective(self.forger, self._forge)]

    def _judge(self, batch):
        early = self.forger[0](batch["real"].detach().flip(1))
        batch["fake"] = early if batch["step"] < 4 else self.forger[1](early)
        scores = self.critic(batch["real"])
        [slopes] = torch.autograd.grad(scores.sum(), batch["real"], create_graph=True)
        loss = (scores - 1).square() + self.critic(batch["fake"].detach()).square()
        return {"critic": loss.mean(), "penalty": slopes.square().mean()}

    def _forge(self, batch):
        return {"forger": -self.critic(batch["fake"]).mean()} if batch["step"] % 3 else {}


class Killed(BaseException):
    pass


def settings(**changes):
    usual = {"steps": 9, "batch_size": 4, "learning_rate": 0.1, "precision": "fp32"}
    return LoopSettings(**usual | changes)


def killed_at(step, lesson, own, run):
    def reached(done):
        if done == step:
            raise Killed

    with pytest.raises(Killed):
        train(lesson, own, run, reached=reached)


def not_a_number(loss, step):
    return loss * torch.nan if step == 3 else loss


@pytest.fixture
def run(tmp_path):
    return Location.parse(tmp_path / "run")


@pytest.fixture
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_INTERVAL_S", 0)


def test_a_line_is_learned(run):
    state = train(Line, settings(steps=150), run)
    assert torch.allclose(state["weight"][0], SLOPES, atol=0.01)


def test_each_epoch_shows_every_example_once_in_a_new_order(run):
    lesson = Line("cpu")
    train(lambda _: lesson, settings(steps=5, batch_size=5), run)
    first, second = lesson.seen[:12], lesson.seen[12:24]
    assert sorted(first) == sorted(second) == list(range(12))
    assert first != second


def test_a_resumed_run_ends_with_the_same_bits(run, place, frequent_checkpoints):
    unbroken, resumed, reached = train(Rivals, settings(), run), Location.parse(place) / "again", []
    killed_at(4, Rivals, settings(), resumed)
    state = train(Rivals, settings(), resumed, reached=reached.append)
    assert reached == [4, 5, 6, 7, 8, 9]
    torch.testing.assert_close(state, unbroken, rtol=0, atol=0)
    assert any("tfevents" in name for name in resumed.sizes())


def train_until_killed(run):
    loop.CHECKPOINT_INTERVAL_S = 0

    def reached(done):
        if done == 4:
            os.kill(os.getpid(), signal.SIGKILL)

    train(Rivals, settings(), run, reached=reached)


def test_a_process_that_is_killed_outright_is_resumed_to_the_same_bits_and_curves(run):
    process = multiprocessing.get_context("spawn").Process(
        target=train_until_killed, args=[run / "a"]
    )
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    reached = []
    resumed = train(Rivals, settings(), run / "a", reached=reached.append)
    torch.testing.assert_close(resumed, train(Rivals, settings(), run / "b"), rtol=0, atol=0)
    assert reached[0] == 4 and load_curves(run / "a") == load_curves(run / "b")


def test_a_lesson_can_rest_an_optimiser_act_after_each_step_and_log_errors(run):
    class Resting(Line):
        def objectives(self):
            def terms(batch):
                return {} if batch[1] % 2 else {"bias": self.networks.bias.sum()}

            self.biases = [self.networks.bias.item()]
            return [Objective(self.networks, terms, learning_rate_factor=0.5)]

        def after_step(self, step):
            self.biases.append(self.networks.bias.item())

        def validation(self):
            return {"steps": len(self.biases) - 1}

    lesson = Resting("cpu")
    train(lambda _: lesson, settings(steps=4, schedule="constant"), run)
    # Under a constant gradient, each of Adam's steps is the learning rate.
    assert torch.tensor(lesson.biases).diff().tolist() == pytest.approx([-0.05, 0] * 2, abs=1e-5)
    assert load_curves(run)["held-out/steps"] == [[step, step] for step in range(1, 5)]


def test_rows_come_from_disk_as_they_were_stored(place):
    store, pixels = Store(place), torch.randn(7, 2, 3, generator=torch.Generator().manual_seed(0))
    whole, shards = {"pixels": pixels.bfloat16(), "person": torch.arange(7)}, []
    for number, rows in enumerate([slice(0, 3), slice(3, 3), slice(3, 7)]):
        data = safetensors.torch.save({name: own[rows] for name, own in whole.items()})
        shards.append(
            store.put(Recipe(kind="shard", version=number), {"tensors.safetensors": data})
        )
    rows, wanted = ShardRows(store, shards), [6, 0, 3, 2, 3]
    assert len(rows) == 7
    torch.testing.assert_close(
        rows.rows(wanted), {name: own[wanted] for name, own in whole.items()}
    )


def test_the_seed_decides_the_weights_and_the_callers_generator_is_untouched(run):
    before = torch.get_rng_state()
    one, other = (train(Rivals, settings(seed=seed), run / str(seed)) for seed in (0, 1))
    assert not torch.equal(one["0.0.weight"], other["0.0.weight"])
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("damage", [lambda data: data[:99], lambda data: data[:-3] + b"abc"])
def test_a_damaged_checkpoint_is_not_trusted(run, damage, frequent_checkpoints):
    killed_at(4, Line, settings(), run)
    (run / CHECKPOINT).write(damage((run / CHECKPOINT).read()))
    reached = []
    train(Line, settings(), run, reached=reached.append)
    assert reached[0] == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (not_a_number, "step 4: the fit loss is nan"),
        (lambda loss, step: (0 * loss).sqrt() if step == 3 else loss, "step 4: the gradient is"),
    ],
)
def test_nan_stops_the_run_before_it_reaches_the_weights(run, spoil, message, frequent_checkpoints):
    with pytest.raises(loop.DivergedError, match=message):
        train(functools.partial(Line, spoil=spoil), settings(), run)
    checkpoint = load_checkpoint(run)
    assert checkpoint["step"] == 3
    assert all(tensor.isfinite().all() for tensor in checkpoint.values())


def test_mixed_precision_computes_in_bf16_and_keeps_fp32_weights(run):
    lesson = Line("cpu")
    state = train(lambda _: lesson, settings(precision="bf16"), run)
    assert lesson.types == {torch.bfloat16}
    assert state["weight"].dtype == torch.float32


def test_tensorboard_reads_each_step_once_after_a_kill(run):
    killed_at(4, Line, settings(), run)
    train(Line, settings(), run)
    events = EventAccumulator(run.path).Reload()
    assert [event.step for event in events.Scalars("loss/fit")] == list(range(1, 10))
    assert events.Images("grey")[-1].width == 4


def test_two_processes_learn_what_one_does(run):
    reached = []
    shared = train(Growing, settings(), run / "two", devices=2, reached=reached.append)
    torch.testing.assert_close(shared, train(Growing, settings(), run / "one"))
    assert reached == list(range(10))


def test_more_gpus_than_there_are_is_a_usage_error(run):
    with pytest.raises(UsageError, match="--devices is 99"):
        train(Line, settings(), run, "cuda", 99)


def test_perceptual_distance_minds_structure_more_than_brightness():
    picture = torch.randn(1, 1, 32, 32, generator=torch.Generator().manual_seed(0))
    assert perceptual_distance(filter_features, picture + 3, picture) < 1e-6
    assert perceptual_distance(filter_features, picture.mT, picture) > 0.5


def test_a_backbone_out_of_reach_is_an_error_that_says_how_to_get_it(monkeypatch):
    def refuse(*_):
        raise OSError

    monkeypatch.setattr("huggingface_hub.hf_hub_download", refuse)
    with pytest.raises(ModelError, match="hf download timm/resnet18"):
        named_features("resnet18", torch.device("cpu"))
