"""The one way to define a stage, and the keys of those that exist."""

import hashlib
import inspect
import json
from dataclasses import dataclass, field, replace
from pathlib import Path

import pytest
import stage_samples

from headsmith.flows.walking import NotStoredError, Walker
from headsmith.schemas.artifacts import Artifact, Recipe
from headsmith.schemas.base import Record
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.lineage import derived_from
from headsmith.tasks.keys import ingredients_of
from headsmith.tasks.steps import Step


class Loudness(Record):
    marks: int = 1


@dataclass(frozen=True)
class Shout(Step, kind="export", version=4):
    """A whole stage."""

    text: Artifact
    settings: Loudness
    times: int = 1
    chatty: bool = field(default=False, compare=False)

    def make(self, store, device):
        shout = store.read(self.text, "text").upper() + b"!" * self.settings.marks
        return {"text": shout * self.times}


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def text(store, words, version=1):
    recipe = Recipe(
        kind="mesh", version=version, inputs={"scan": [hashlib.sha256(words).hexdigest()]}
    )
    return store.put(recipe, {"text": words})


def computes(store, step):
    run = Walker(Settings(), store, lambda step: step.run(store, "cpu"))
    run(step)
    return run.computed


def test_a_new_stage_is_keyed_stored_planned_and_forgotten_with_no_more_code(store):
    def plan(step):
        raise NotStoredError

    source = text(store, b"hey")
    step, planner = Shout(source, Loudness(marks=2), times=2), Walker(Settings(), store, plan)
    with pytest.raises(NotStoredError):
        planner(step)
    assert computes(store, step)

    made = planner(step)
    assert store.read(made, "text") == b"HEY!!HEY!!"
    assert made.parents == [source.key]
    assert made.recipe == Recipe(
        kind="export",
        version=4,
        settings={"marks": 2, "times": 2},
        inputs={"text": [source.content_hash]},
    )
    assert derived_from(list(store), source.recipe.inputs["scan"]).artifacts == [source, made]


def test_it_is_computed_again_only_for_what_can_change_its_result(store):
    step = Shout(text(store, b"hey"), Loudness())
    assert computes(store, step)
    for change in ({"text": text(store, b"ho")}, {"settings": Loudness(marks=3)}, {"times": 2}):
        assert computes(store, replace(step, **change))
    for change in ({}, {"text": text(store, b"hey", version=2)}, {"chatty": True}):
        assert not computes(store, replace(step, **change))


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"place": Path("a")}, "place is a .*Path, which no key can hold"),
        ({"settings": Loudness(), "marks": 1}, "Two values claim 'marks'"),
        ({"many": [Loudness(), Loudness()]}, "many is a sequence"),
    ],
)
def test_no_value_is_left_out_of_a_key_in_silence(values, problem):
    with pytest.raises(TypeError, match=problem):
        ingredients_of(values)


def test_a_kind_that_the_store_would_refuse_is_refused_where_it_is_declared():
    with pytest.raises(TypeError, match="Add 'hairstyle' to `Kind`"):
        type("Comb", (Step,), {}, kind="hairstyle", version=1)


def test_every_stage_has_a_sample_and_a_version_of_its_own_and_no_recipe():
    def below(cls):
        return {each for own in cls.__subclasses__() for each in (own, *below(own))}

    ours = {cls for cls in below(Step) if cls.__module__.startswith("headsmith.")}
    stages = {cls for cls in ours if not inspect.isabstract(cls)}
    assert stages == {type(step) for step in stage_samples.samples().values()}
    assert [cls for cls in stages if "version" not in vars(cls)] == []
    assert [cls for cls in ours if {"recipe", "parents"} & vars(cls).keys()] == []


def test_the_keys_of_stored_artifacts_still_hold():
    """If the change is meant, run `python tests/stage_samples.py`. Users then compute anew."""
    found = {name: stage_samples.outline(step) for name, step in stage_samples.samples().items()}
    assert found == json.loads(stage_samples.PINNED.read_text())
