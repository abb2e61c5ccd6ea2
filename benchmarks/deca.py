"""DECA's coarse encoder beside the optimiser and the mean heads: accuracy and speed.

    HEADSMITH_TEST_DATA=DIR python benchmarks/deca.py [SECTION ...] [--also FOLDER ...]

It measures the shipped weights, and those in each folder of `train deca --out`. Nothing was trained
or tuned on these heads and people.
"""

import argparse
import os
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from detection import LONDON_TEN, error_percent
from scans import Scan, ict_head, infinite_head
from shape import IBUG_TEN, apart_mm, now_error_mm

from headsmith import HeadFit, Photo, builtin_head, find_faces, fit_head, read_photo
from headsmith.models.deca.crops import Crops
from headsmith.models.deca.fits import fit_from_codes
from headsmith.models.deca.weights import SHIPPED, WEIGHTS, Deca, load_deca
from headsmith.schemas.detection import Face

Method = Callable[[Sequence[Photo], Sequence[Face]], HeadFit]

ICT_HEADS, INFINITE_PICTURES, PEOPLE = 24, 6, 20
MODEL = builtin_head()
ZEROS = torch.zeros(len(MODEL.identity_basis))
MEANS = {"artist's mean": ZEROS.tolist(), "learned mean": MODEL.identity_at(ZEROS).tolist()}


def encoder_in(folder: Path) -> Deca:
    return load_deca({WEIGHTS: (folder / WEIGHTS).read_bytes()}, MODEL)


def encoded(deca: Deca, photos: Sequence[Photo], faces: Sequence[Face]) -> HeadFit:
    return fit_from_codes(MODEL, deca.encode(photos, faces), photos, faces, look=False)


def people_in(data: Path) -> list[Path]:
    return sorted((data / "london").glob("[0-9]*"))[1::2][:PEOPLE]


@cache
def face_in(path: Path) -> Face:
    return find_faces(read_photo(path))[0]


@cache
def fitted(method: Method, path: Path) -> HeadFit:
    return method([read_photo(path)], [face_in(path)])


def against_scans(pairs: list[tuple[Scan, Photo]], methods: dict[str, Method]) -> list[Face]:
    faces = [find_faces(photo)[0] for _, photo in pairs]
    shapes = {name: [mean] * len(pairs) for name, mean in MEANS.items()}
    for name, method in methods.items():
        shapes[name] = [method([p], [f]).identity for (_, p), f in zip(pairs, faces, strict=True)]
    scans = [scan for scan, _ in pairs]
    errors = {name: np.array(list(map(now_error_mm, scans, own))) for name, own in shapes.items()}
    for name, own in errors.items():
        wins = (own < errors["learned mean"]).sum()
        print(f"{name:20} {own.mean():.2f} mm; beats the learned mean on {wins} of {len(own)}")
    return faces


def ict(data: Path, methods: dict[str, Method]) -> None:
    against_scans([ict_head(data, seed) for seed in range(ICT_HEADS)], methods)


def infinite(data: Path, methods: dict[str, Method]) -> None:
    scan, photos = infinite_head(data, range(INFINITE_PICTURES))
    faces = against_scans([(scan, photo) for photo in photos], methods)
    for name, method in methods.items():
        print(f"{name:20} {now_error_mm(scan, method(photos, faces).identity):.2f} mm from all")


def landmarks(data: Path, methods: dict[str, Method]) -> None:
    """Against the London set's own ten points, on the neutral fronts."""
    for name, method in methods.items():
        errors = []
        for person in people_in(data):
            truth = np.loadtxt(data / "london_landmarks" / f"{person.name}.txt")[LONDON_TEN]
            [view] = fitted(method, person / "neutral_front.jpg").views
            errors.append(error_percent(np.array(view.landmarks_2d)[IBUG_TEN], truth))
        print(f"{name:20} mean {np.mean(errors):.2f}%, worst {max(errors):.2f}%")


def sameness(data: Path, methods: dict[str, Method]) -> None:
    """Whether another photo of a person gives a shape nearest to that person's neutral front."""
    people, own = people_in(data), np.eye(PEOPLE, dtype=bool)
    for name, method in methods.items():
        gallery = [fitted(method, person / "neutral_front.jpg").identity for person in people]
        for files in (["smiling_front"], ["neutral_left_3quarter", "neutral_right_3quarter"]):
            probes = [fitted(method, one / f"{file}.jpg") for file in files for one in people]
            table = np.array([[apart_mm(a.identity, b) for b in gallery] for a in probes])
            same = np.tile(own, (len(files), 1))
            print(
                f"{name:20} {files[0]:22} own {table[same].mean():.2f} mm, "
                f"others {table[~same].mean():.2f} mm, "
                f"nearest is own for {same[range(len(same)), table.argmin(1)].mean():.0%}"
            )


def speed(data: Path, methods: dict[str, Method]) -> None:
    """CPU time a photo, from decoded pixels and detected landmarks."""
    paths = [person / "neutral_front.jpg" for person in people_in(data)]
    photos, faces, deca = [*map(read_photo, paths)], [*map(face_in, paths)], encoder_in(SHIPPED)
    pairs, codes = list(zip(photos, faces, strict=True)), deca.encode(photos, faces)
    crops = Crops.joined([Crops.of(*pair, deca.encoder.shape.size_px) for pair in pairs])
    jobs = {
        "optimiser": lambda: [fit_head(MODEL, [photo], [face]) for photo, face in pairs],
        "network": lambda: deca.encode_crops(crops),
        "crop and network": lambda: deca.encode(photos, faces),
        "light and quality": lambda: [
            fit_from_codes(MODEL, codes[i : i + 1], [photo], [face])
            for i, (photo, face) in enumerate(pairs)
        ],
    }
    fit_head(MODEL, photos[:1], faces[:1])
    times = {}
    for name, job in jobs.items():
        start = time.process_time()
        job()
        times[name] = (time.process_time() - start) / len(pairs)
        ratio = times["optimiser"] / times[name]
        print(f"{name:20} {1000 * times[name]:.1f} ms; the optimiser takes {ratio:.1f} times that")


def main() -> None:
    sections = {each.__name__: each for each in (ict, infinite, landmarks, sameness, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--also", nargs="+", type=Path, default=[], metavar="FOLDER")
    arguments = parser.parse_args()
    methods: dict[str, Method] = {"optimiser": partial(fit_head, MODEL)}
    methods |= {own.name: partial(encoded, encoder_in(own)) for own in (SHIPPED, *arguments.also)}
    for name in arguments.sections or sections:
        print(f"\n{name}", flush=True)
        sections[name](Path(os.environ["HEADSMITH_TEST_DATA"]), methods)


if __name__ == "__main__":
    main()
