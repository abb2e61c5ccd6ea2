"""The CPU time of one step in each stage of `train deca --preset cpu`.

python -m benchmarks.deca_steps

A step's cost does not depend on how many people there are, so two serve.
"""

import argparse
import tempfile
import time
from contextlib import suppress
from functools import partial

import numpy as np
from safetensors.torch import save
from torch import Tensor

from benchmarks.support.data import held_out_people
from headsmith import builtin_head, find_faces, fit_head, read_photo
from headsmith.models.deca.detail.examples import person_examples
from headsmith.models.deca.detail.lesson import DetailLesson
from headsmith.models.deca.detail.window import window_for
from headsmith.models.deca.examples import Examples
from headsmith.models.deca.fits import codes_of_fit
from headsmith.models.deca.lesson import CoarseLesson
from headsmith.models.deca.photo_shards import photo_shard
from headsmith.models.deca.presets import PRESETS
from headsmith.models.deca.renders import render_shard
from headsmith.models.training.loop import MakeLesson, run_steps
from headsmith.schemas.artifacts import Artifact, Recipe
from headsmith.schemas.training import LoopSettings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location

PLAN, STEPS, RENDERED_HEADS = PRESETS["cpu"], 15, 12


class Enough(Exception):
    """Stops a run whose schedule is the preset's own."""


def step_s(lesson: MakeLesson, loop: LoopSettings, run: Location) -> float:
    """The median, which leaves out the first steps' set-up and any checkpoint."""
    marks = []

    def reached(done: int) -> None:
        marks.append(time.process_time())
        if done == STEPS:
            raise Enough

    with suppress(Enough):
        run_steps(lesson, loop, run, "cpu", reached)
    return float(np.median(np.diff(marks)))


def lessons(store: Store) -> dict[str, MakeLesson]:
    def shard(name: str, tensors: dict[str, Tensor]) -> Artifact:
        recipe = Recipe(kind="shard", version=1, settings={"name": name})
        return store.put(recipe, {"tensors.safetensors": save(tensors)})

    model, crops, fits, textures, unwrapped = builtin_head(), [], [], [], []
    window = window_for(model, PLAN.detail.shape.size)
    for person in held_out_people()[:2]:
        photos = [read_photo(person / f"{mood}_front.jpg") for mood in ("neutral", "smiling")]
        faces = [find_faces(photo)[0] for photo in photos]
        (own, maps), fit = photo_shard(model, photos, faces), fit_head(model, photos, faces)
        crops.append(shard(f"crops {person.name}", own.tensors()))
        fits.append(shard(f"fits {person.name}", codes_of_fit(model, fit, faces).tensors()))
        textures.append(maps)
        unwrapped.append(person_examples(window, fit, photos, faces, len(photos)))
    renders = render_shard(model, textures, RENDERED_HEADS, PLAN.shape.size_px, seed=0)
    examples = Examples.of(store, crops, fits, [shard("renders", renders)])
    return {
        name: partial(CoarseLesson, PLAN, getattr(PLAN, name), model, examples, examples, None)
        for name in ("pretraining", "coarse")
    } | {"detail": partial(DetailLesson, PLAN.detail, unwrapped, window.skin)}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, lesson in lessons(Store(scratch)).items():
            loop = getattr(PLAN, name).loop
            seconds = step_s(lesson, loop, Location.parse(scratch) / name)
            minutes = loop.steps * seconds / 60
            print(f"{name:12} {seconds:.3f} s a step, {minutes:.1f} min for {loop.steps:,}")


if __name__ == "__main__":
    main()
