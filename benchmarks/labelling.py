"""The landmark network on real photos, and what wrinkles in its training images change.

    python -m benchmarks.labelling london [--landmarks MODEL]
    python -m benchmarks.labelling wrinkles [--set NAME=VALUE ...]

The figures are for 20 people of the London set whom no model was trained or tuned on. Distances are
in percent of the outer eye distance, and eyelid errors of the diagonal of the detector's 68 points.
"""

import argparse
import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
import torch

from benchmarks.support.data import LONDON_OF_IBUG, held_out_people, london_points, tuning_half
from benchmarks.support.measuring import timed
from headsmith import find_faces, load_settings, read_photo
from headsmith.flows.training import train
from headsmith.models.choice import model_ref
from headsmith.models.labelling import metrics
from headsmith.models.labelling.framing import detected_square
from headsmith.models.labelling.networks import LandmarkNetwork
from headsmith.models.labelling.photos import find_landmarks
from headsmith.models.labelling.presets import LANDMARK_PRESETS
from headsmith.models.labelling.scores import landmark_scores
from headsmith.models.labelling.translation import fit_translation
from headsmith.models.labelling.weights import load_network
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.models.landmarks.topology import IBUG_68
from headsmith.models.synth.points import IBUG
from headsmith.schemas.settings import Settings
from headsmith.schemas.synth import WrinkleMode
from headsmith.store.artifacts import Store
from headsmith.tasks.casting import Casting
from headsmith.tasks.label_examples import CutShard, Rows
from headsmith.tasks.synth import SHARD_FILE, shard_steps

LONDON_LIDS = (
    (18, 19, 20, 21, 22),
    (18, 28, 29, 30, 22),
    (27, 26, 25, 24, 23),
    (27, 33, 32, 31, 23),
)
OTHER_VIEWS = ("smiling_front", "neutral_left_3quarter")
COMPARISON = ["count=500", "loop.steps=800"]
TEST_SEED, TEST_COUNT = 1, 200


@dataclass(frozen=True)
class Portrait:
    pyramid: Pyramid
    square: Square
    detected: np.ndarray


@cache
def portrait(person: Path, view: str = "neutral_front") -> Portrait:
    photo = read_photo(person / f"{view}.jpg")
    face = find_faces(photo)[0]
    detected = np.array(face.landmarks)[list(IBUG_68)]
    return Portrait(Pyramid(photo.pixels), detected_square(face), detected)


def ten(people: list[Path]) -> np.ndarray:
    return np.stack([metrics.as_ibug(london_points(person), LONDON_OF_IBUG) for person in people])


def guesses(
    network: LandmarkNetwork, portraits: list[Portrait], shaken: bool = False
) -> dict[str, np.ndarray]:
    """A shaken crop is up to 5% off in place, 10% in size and 10 degrees in angle."""
    found, means = [], []
    draws = np.random.default_rng(0).uniform(-1, 1, (len(portraits), 4)) * shaken
    for own, (right, down, zoom, turn) in zip(portraits, draws, strict=True):
        square = own.square.shifted(right / 20, down / 20).scaled(1 + zoom / 10)
        square = square.turned(np.radians(10 * turn))
        found.append(find_landmarks(network, own.pyramid, square).landmarks_2d)
        means.append(square.to_picture(network.mean_points[IBUG].numpy()))
    return {"network": np.array(found), "mean landmarks": np.array(means)}


def report(name: str, found: np.ndarray, people: list[Path]) -> np.ndarray:
    errors = metrics.normalised_mean_error(found, ten(people))
    own = np.stack([london_points(person) for person in people])
    lids = [
        metrics.polyline_distance(found[:, ours], own[:, theirs])
        for ours, theirs in zip(metrics.LIDS, LONDON_LIDS, strict=True)
    ]
    diagonals = metrics.box_diagonal(np.stack([portrait(person).detected for person in people]))
    eyelids = 100 * (np.mean(lids, axis=(0, 2)) / diagonals).mean()
    print(
        f"{name:38} NME {errors.mean():.2f} ± {standard_error(errors):.2f}, worst "
        f"{errors.max():.2f}, failures {metrics.failure_rate(errors):.0f}%, eyelids {eyelids:.2f}"
    )
    return errors


def standard_error(values: np.ndarray) -> float:
    return values.std(ddof=1) / len(values) ** 0.5


def translated(network: LandmarkNetwork, people: list[Path]) -> LandmarkNetwork:
    """With its translation fitted to these people's labels, as `translation.folder` does."""
    dense, labels = [], []
    for own, points in zip(map(portrait, people), ten(people), strict=True):
        found = find_landmarks(network, own.pyramid, own.square).dense_2d
        dense.append(own.square.to_shares(np.array(found)))
        labels.append(own.square.to_shares(points))
    network = copy.deepcopy(network)
    fit_translation(network, *(torch.tensor(np.array(own)).float() for own in (dense, labels)))
    return network


def london(network: LandmarkNetwork, people: list[Path], others: list[Path]) -> None:
    portraits = list(map(portrait, people))
    for shaken in (False, True):
        for name, found in guesses(network, portraits, shaken).items():
            report(name + ", shaken crop" * shaken, found, people)
    report("the detector of photos", np.stack([own.detected for own in portraits]), people)
    adapted = guesses(translated(network, others), portraits)["network"]
    report(f"translated on {len(others)} other people", adapted, people)
    shares = [portrait(p).square.to_shares(own) for p, own in zip(others, ten(others), strict=True)]
    mean = np.stack([own.square.to_picture(np.mean(shares, axis=0)) for own in portraits])
    error = metrics.normalised_mean_error(mean, ten(people)).mean()
    print(f"{'mean of their labels in the crop':38} NME {error:.2f}")

    for view in OTHER_VIEWS:
        views = [portrait(person, view) for person in people]
        detected = np.stack([own.detected for own in views])
        detected[:, :17] = np.nan  # its jaw slides along the outline
        for name, found in guesses(network, views).items():
            apart = metrics.normalised_mean_error(found, detected).mean()
            print(f"{view}, {name}: {apart:.2f} from the detector's 51 inner points")
    _, seconds = timed(guesses, network, portraits)
    print(f"{1000 * seconds / len(people):.0f} ms a face, once it is found")


def wrinkles(settings: Settings, people: list[Path], changes: list[str]) -> None:
    """Four trainings that differ in nothing else, each scored on faces with both kinds."""
    store, plan = Store(settings.store), LANDMARK_PRESETS["cpu"]
    shards = []
    for step in shard_steps(Casting.of(store, settings, TEST_SEED, plan.samples), TEST_COUNT):
        made = store.get(step.recipe.key) or step.run(store, "cpu")
        place, sha256 = store.place(made, SHARD_FILE), made.blobs[SHARD_FILE].sha256
        shards.append(CutShard("landmarks", plan.network.size, place, sha256).run(store, "cpu"))
    synthetic = Rows(shards, range(TEST_COUNT)).opened(store, torch.device("cpu"))
    errors = {}
    for mode in get_args(WrinkleMode):
        own = [*COMPARISON, *changes, f"samples.wrinkles={mode}"]
        result = train("landmarks", changes=own, promote=False, settings=settings)
        network = load_network(model_ref(store, "landmarks", result.model.version))
        found = guesses(network, list(map(portrait, people)))
        errors[mode] = report(f"wrinkles: {mode}", found["network"], people)
        gains = errors[mode] - errors["none"]
        print(f"  beside none, person by person: {gains.mean():+.2f} ± {standard_error(gains):.2f}")
        for score in landmark_scores(network, synthetic):
            print(f"  synthetic: {score.name}: {score.value:.2f} (mean: {score.baseline:.2f})")
    report("mean landmarks", found["mean landmarks"], people)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=["london", "wrinkles"])
    parser.add_argument("--landmarks", help="a version or a folder; by default the one in use")
    parser.add_argument("--set", action="append", default=[], help="as for `train`")
    parser.add_argument("--store")
    arguments = parser.parse_args()
    people, settings = held_out_people(), load_settings(store=arguments.store)
    if arguments.section == "wrinkles":
        wrinkles(settings, people, arguments.set)
    else:
        network = load_network(model_ref(Store(settings.store), "landmarks", arguments.landmarks))
        london(network, people, tuning_half()[:30])


if __name__ == "__main__":
    main()
