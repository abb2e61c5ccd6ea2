"""The real photos and scans that `HEADSMITH_TEST_DATA` names, and who in them is held out."""

import functools
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

LONDON_OF_IBUG = {36: 18, 39: 22, 42: 23, 45: 27, 33: 55, 48: 87, 54: 93, 51: 90, 57: 106, 8: 129}
"""The ten points that both schemes have: eye corners, nose base, mouth corners, lips and chin."""
IBUG_TEN, LONDON_TEN = list(LONDON_OF_IBUG), list(LONDON_OF_IBUG.values())
RESERVED = 20
FACING = ("*_front.jpg", "*_3quarter.jpg")
"""The photos of a London person that are no profiles."""
INFINITE, MESHMONK = "scans/infinite/head.obj", "scans/meshmonk/face.obj"
CT = "ct/head.nii.gz"


def data_path(name: str) -> Path:
    if not (folder := os.environ.get("HEADSMITH_TEST_DATA")):
        raise SystemExit(f"Set HEADSMITH_TEST_DATA to the folder that holds {name}.")
    if not (path := Path(folder, name).absolute()).exists():
        raise SystemExit(f"There is no {path}: docs/privacy.md says where the data is from.")
    return path


def london_people() -> list[Path]:
    return sorted(data_path("london").glob("[0-9]*"))


def tuning_half() -> list[Path]:
    """The detector's settings were chosen on these people."""
    return london_people()[::2]


def untuned_half() -> list[Path]:
    return london_people()[1::2]


def held_out_people() -> list[Path]:
    """No shipped model was trained or tuned on them."""
    return untuned_half()[:RESERVED]


def training_people() -> list[Path]:
    reserved = held_out_people()
    return [person for person in london_people() if person not in reserved]


def copy_photos(people: Iterable[Path], patterns: Sequence[str], folder: Path) -> Path:
    """A source of `PERSON/photo`, with those of each person's photos that match."""
    for person in people:
        (folder / person.name).mkdir(parents=True)
        for photo in (file for pattern in patterns for file in person.glob(pattern)):
            shutil.copyfile(photo, folder / person.name / photo.name)
    return folder


def london_points(person: Path) -> np.ndarray:
    """The set's own 189 points on the neutral front photo."""
    return np.loadtxt(data_path("london_landmarks") / f"{person.name}.txt")


def error_percent(points: np.ndarray, truth: np.ndarray) -> float:
    """Mean distance over the ten points, as a percentage of the outer eye distance."""
    return 100 * np.linalg.norm(points - truth, axis=1).mean() / np.linalg.norm(truth[0] - truth[3])


@functools.cache
def ict_model() -> dict[str, np.ndarray]:
    with np.load(data_path("ict/model.npz")) as model:
        return dict(model)
