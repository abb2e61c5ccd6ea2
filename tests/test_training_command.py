"""`headsmith train flex`, as a user runs it."""

import json
import os
import subprocess
import sys

import httpx
import numpy as np
import pytest

from headsmith.errors import UsageError
from headsmith.models.flex.presets import PRESETS
from headsmith.models.flex.weights import load_networks, weights_hash
from headsmith.schemas.plan_changes import changed
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry
from headsmith.tasks.flex_training import shard_steps

CHANGES = ["wrinkles.data.graphs=7", "wrinkles.data.runs_per_graph=8"]
"""Enough shards for two workers."""
MANY_SHARDS = [f"--set={change}" for change in CHANGES]


def run(folder, *arguments, **variables):
    command = [sys.executable, "-m", "headsmith", "train", "flex", "--preset", "tiny", *arguments]
    return subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True, timeout=900
    )


@pytest.fixture(scope="module")
def trained(tmp_path_factory, prefect_url):
    folder = tmp_path_factory.mktemp("train")
    (folder / "temporary").mkdir()
    variables = {"PREFECT_API_URL": prefect_url, "TMPDIR": str(folder / "temporary")}
    done = run(folder, *MANY_SHARDS, "--workers", "2", **variables)
    assert done.returncode == 0, done.stderr
    return folder, done


def test_the_printed_folder_holds_weights_that_load_and_their_card(trained):
    _, done = trained
    source = done.stdout.splitlines()[-1].partition("HEADSMITH_RECOVERY__WEIGHTS=")[2]
    patch = np.random.default_rng(0).integers(256, size=(1, 48, 48, 3), dtype=np.uint8)
    ours, shipped = (load_networks("cpu", own).detector(patch, 0.1) for own in (source, None))
    assert ours.distance_mm.isfinite() and ours.distance_mm != shipped.distance_mm
    with open(f"{source}/model-card.md") as card:
        assert weights_hash(source) in card.read()


def test_a_model_that_is_worse_than_the_shipped_is_registered_and_not_promoted(trained):
    folder, done = trained
    registry = Registry(Store(folder / ".headsmith"))
    [model] = registry.versions()
    assert "Not promoted: it is worse than the shipped model" in done.stdout
    assert model.verdict.rival_scores[0].value < model.metrics[0].value
    assert registry.current("flex") == "shipped"


def test_no_generated_code_is_left_in_the_temporary_folder(trained):
    assert not list((trained[0] / "temporary").glob("*.py"))


def test_prefect_records_the_flow_and_its_plan(trained, prefect_url):
    ours = {"flows": {"name": {"any_": ["retrain"]}}}
    [flow] = httpx.post(f"{prefect_url}/flow_runs/filter", json=ours, trust_env=False).json()
    assert flow["state_type"] == "COMPLETED"
    assert flow["parameters"]["plan"] == changed(PRESETS["tiny"], CHANGES).model_dump(mode="json")


def test_only_progress_reaches_the_terminal(trained):
    words = ("Starting Prefect", "Simulating data", "Loading the", "Training the", "Scoring on")
    assert all(line.startswith(words) for line in trained[1].stderr.splitlines())


def test_even_the_tiny_preset_beats_the_trivial_baselines(trained):
    store = Store(trained[0] / ".headsmith")
    [model] = (artifact for artifact in store if artifact.recipe.kind == "model")
    scores = json.loads(store.read(model, "scores.json"))
    chosen = [scores[0], next(score for score in scores if "patterns, median" in score["name"])]
    assert all(score["value"] < score["baseline"] for score in chosen)


def test_the_store_holds_the_lineage_and_the_logs_and_no_checkpoint(trained):
    store = Store(trained[0] / ".headsmith")
    networks = [artifact for artifact in store if artifact.recipe.kind == "network"]
    kinds = [store.get(key).recipe.kind for network in networks for key in network.parents]
    assert len(networks) == 2 and set(kinds) == {"shard"}
    files = (store.root / "runs").sizes()
    assert len(files) == 2 and all("tfevents" in name for name in files)


def test_a_second_run_computes_nothing(trained):
    folder, _ = trained
    done = run(folder, *MANY_SHARDS, "--out", "mine")
    assert "was in the store" in done.stdout and done.stderr == ""
    assert weights_hash(folder / "mine") == weights_hash(next(folder.glob(".headsmith/models/*")))


def test_a_wrong_change_is_wrong_usage(tmp_path):
    done = run(tmp_path, "--set", "detector.steps=5")
    assert done.returncode == 2
    assert "Did you mean 'detector.loop.steps'" in done.stderr


@pytest.mark.parametrize(
    "change", ["seed", "seed=-1", "detector.loop.learning_rate=nan", "detector.data.most_size=32"]
)
def test_bad_changes_are_refused(change):
    with pytest.raises(UsageError, match="--set"):
        changed(PRESETS["tiny"], [change])


def test_a_larger_set_reuses_a_smaller_and_shares_nothing_with_the_held_out():
    small = PRESETS["tiny"].detector.data
    large = changed(PRESETS["tiny"], ["detector.data.shards=5"]).detector.data
    few, many, held_out = (
        {step.recipe.key for step in shard_steps(own, 0, split)}
        for own, split in ((small, "training"), (large, "training"), (large, "held out"))
    )
    assert few < many and len(many) == 5 and not many & held_out
