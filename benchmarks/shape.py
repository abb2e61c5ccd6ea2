"""How well each method's head matches the person, beside the unfitted mean heads.

    HEADSMITH_TEST_DATA=DIR python benchmarks/shape.py [SECTION ...] [--deca FOLDER ...]

Nothing was trained on these heads and people. `--deca` adds the encoders in folders that
`train deca --out` wrote, and `--only` chooses among the methods.
"""

import argparse
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
import trimesh
from detection import LONDON_TEN, error_percent
from scans import Scan, ict_head, infinite_head, meshmonk_head, scan_to_mesh_mm

from headsmith import HeadFit, Photo, builtin_head, find_faces, fit_head, read_photo
from headsmith.models.deca.fits import fit_from_codes
from headsmith.models.deca.weights import SHIPPED, WEIGHTS, Deca, load_deca
from headsmith.schemas.detection import Face

Method = Callable[[Sequence[Photo], Sequence[Face]], HeadFit]
Methods = dict[str, Method]

IBUG_TEN = [36, 39, 42, 45, 33, 48, 54, 51, 57, 8]
ICT_HEADS, ICT_PICTURES, SCAN_PICTURES, PEOPLE = 24, 3, 6, 20
MODEL = builtin_head()
ZEROS = torch.zeros(len(MODEL.identity_basis))
MEANS = {"artist's mean": ZEROS.tolist(), "learned mean": MODEL.identity_at(ZEROS).tolist()}


def encoder_in(folder: Path) -> Deca:
    return load_deca({WEIGHTS: (folder / WEIGHTS).read_bytes()}, MODEL)


def encoded(deca: Deca, photos: Sequence[Photo], faces: Sequence[Face]) -> HeadFit:
    return fit_from_codes(MODEL, deca.encode(photos, faces), photos, faces, look=False)


def held_out(data: Path) -> list[Path]:
    return sorted((data / "london").glob("[0-9]*"))[1::2][:PEOPLE]


@cache
def face_in(path: Path) -> Face:
    return find_faces(read_photo(path))[0]


@cache
def fitted(method: Method, *paths: Path) -> HeadFit:
    return method([read_photo(path) for path in paths], [face_in(path) for path in paths])


def now_error_mm(scan: Scan, identity: list[float]) -> float:
    vertices = MODEL.vertices(torch.tensor(identity))
    triangles = MODEL.triangles[MODEL.material_mask("skin", "eyes")].numpy()
    landmarks = MODEL.landmarks["ibug68"].on(vertices).double().numpy()
    return float(np.median(scan_to_mesh_mm(scan, vertices.double().numpy(), triangles, landmarks)))


def apart_mm(first: list[float], second: list[float]) -> float:
    """The mean distance between two faces' vertices, after a similarity alignment."""
    face = MODEL.regions["face"] > 0.5
    a, b = (MODEL.vertices(torch.tensor(each))[face].double().numpy() for each in (first, second))
    moved = trimesh.registration.procrustes(a, b, reflection=False)[1]
    return float(np.linalg.norm(moved - b, axis=1).mean())


def against_scans(heads: list[tuple[Scan, list[Photo]]], methods: Methods, alone: int) -> None:
    """The first `alone` pictures of each head are fitted one by one, and then all together."""
    errors: dict[str, list[float]] = {}
    for scan, photos in heads:
        faces = [find_faces(photo)[0] for photo in photos]
        shapes = {name: [mean] for name, mean in MEANS.items()}
        for name, method in methods.items():
            shapes[name] = [method([photos[n]], [faces[n]]).identity for n in range(alone)]
            shapes[f"{name}, {len(photos)} views"] = [method(photos, faces).identity]
        for name, own in shapes.items():
            errors.setdefault(name, []).extend(now_error_mm(scan, each) for each in own)
    for name, own in errors.items():
        gain = 1 - np.mean(own) / np.mean(errors["artist's mean"])
        wins = (np.array(own) < errors["learned mean"]).sum()
        print(
            f"{name:24} {np.mean(own):.2f} mm, {gain:4.0%} below the artist's mean; "
            f"beats the learned mean on {wins} of {len(own)}"
        )


def ict(data: Path, methods: Methods) -> None:
    against_scans([ict_head(data, seed, ICT_PICTURES) for seed in range(ICT_HEADS)], methods, 1)


def infinite(data: Path, methods: Methods) -> None:
    against_scans([infinite_head(data, range(SCAN_PICTURES))], methods, SCAN_PICTURES)


def meshmonk(data: Path, methods: Methods) -> None:
    against_scans([meshmonk_head(data, range(SCAN_PICTURES))], methods, SCAN_PICTURES)


def london(data: Path, methods: Methods) -> None:
    """Against the London set's own ten points, on the neutral fronts."""
    people, marks = held_out(data), MODEL.landmarks["ibug68"].on(MODEL.standardised.template)
    truths = [np.loadtxt(data / f"london_landmarks/{own.name}.txt")[LONDON_TEN] for own in people]
    mean, lay = marks.double().numpy()[IBUG_TEN] * [1, -1, 0], trimesh.registration.procrustes
    found = {"mean, laid on them": [lay(mean, np.c_[own, [0] * 10])[1][:, :2] for own in truths]}
    for name, method in methods.items():
        fits = [fitted(method, person / "neutral_front.jpg") for person in people]
        found[name] = [np.array(fit.views[0].landmarks_2d)[IBUG_TEN] for fit in fits]
    for name, points in found.items():
        errors = list(map(error_percent, points, truths))
        print(f"{name:24} mean {np.mean(errors):.2f}%, worst {max(errors):.2f}%")


def distances(data: Path, methods: Methods) -> None:
    for name, method in methods.items():
        near, far = (fitted(method, data / f"wild/distance_{cm}cm.jpg") for cm in (15, 60))
        others = [fitted(method, person / "neutral_front.jpg") for person in held_out(data)]
        strangers = np.mean([apart_mm(other.identity, far.identity) for other in others])
        own = apart_mm(near.identity, far.identity)
        print(f"{name:24} from 60 cm: 15 cm {own:.2f} mm, other people {strangers:.2f} mm")


def sameness(data: Path, methods: Methods) -> None:
    """Whether another photo of a person gives a shape nearest to that person's neutral front."""
    people = held_out(data)
    for name, method in methods.items():
        gallery = [fitted(method, person / "neutral_front.jpg").identity for person in people]
        for files in (["smiling_front"], ["neutral_left_3quarter", "neutral_right_3quarter"]):
            probes = [fitted(method, one / f"{file}.jpg") for file in files for one in people]
            table = np.array([[apart_mm(a.identity, b) for b in gallery] for a in probes])
            same = np.tile(np.eye(len(people), dtype=bool), (len(files), 1))
            print(
                f"{name:24} {files[0].split('_')[0] if len(files) == 1 else 'three-quarter':14} "
                f"own {table[same].mean():.2f} mm, others {table[~same].mean():.2f} mm, "
                f"nearest is own for {same[range(len(same)), table.argmin(1)].mean():.0%}"
            )


def main() -> None:
    every = (ict, infinite, meshmonk, london, distances, sameness)
    sections = {each.__name__: each for each in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--deca", nargs="+", type=Path, default=[], metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="METHOD")
    options = parser.parse_args()
    folders = {"deca": SHIPPED} | {folder.name: folder for folder in options.deca}
    methods: Methods = {
        name: partial(encoded, encoder_in(folders[name]))
        if name in folders
        else partial(fit_head, MODEL)
        for name in options.only or ["fit", *folders]
    }
    for name in options.sections or sections:
        print(f"\n{name}", flush=True)
        sections[name](Path(os.environ["HEADSMITH_TEST_DATA"]), methods)


if __name__ == "__main__":
    main()
