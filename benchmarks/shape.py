"""How well a fit matches the photo and the person, beside the unfitted mean head.

    HEADSMITH_TEST_DATA=DIR python benchmarks/shape.py [SECTION ...]

Settings were chosen on ICT seeds from 1000 on, and on every other person of the London set,
starting with the first. The figures are for other seeds and the other people.
"""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import torch
import trimesh
from detection import LONDON_TEN, error_percent
from scans import Scan, ict_head, infinite_head, scan_to_mesh_mm

from headsmith import HeadFit, Photo, builtin_head, find_faces, fit_head, read_photo
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import FitSettings

IBUG_TEN = [36, 39, 42, 45, 33, 48, 54, 51, 57, 8]
ICT_HEADS, INFINITE_PICTURES, PEOPLE_COMPARED = 24, 6, 20
MODEL = builtin_head()
MEAN = [0.0] * len(MODEL.identity_basis)


@cache
def face_in(path: Path) -> Face:
    return find_faces(read_photo(path))[0]


@cache
def fitted(*paths: Path) -> HeadFit:
    return fit_head(MODEL, [read_photo(path) for path in paths], [face_in(path) for path in paths])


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


def against_scans(pairs: list[tuple[Scan, Photo]]) -> None:
    rows = []
    for scan, photo in pairs:
        faces = find_faces(photo)[:1]
        fits = [fit_head(MODEL, [photo], faces, s) for s in (FitSettings(pixel_iterations=0), None)]
        rows.append([now_error_mm(scan, each) for each in (MEAN, *(f.identity for f in fits))])
    errors = np.array(rows)
    for name, column in zip(("mean head", "landmarks only", "whole fit"), errors.T, strict=True):
        better = (column < errors[:, 0]).sum()
        print(f"{name:15} {column.mean():.2f} mm; beats the mean head on {better} of {len(rows)}")


def ict(data: Path) -> None:
    against_scans([ict_head(data, seed) for seed in range(ICT_HEADS)])


def infinite(data: Path) -> None:
    scan, photos = infinite_head(data, range(INFINITE_PICTURES))
    against_scans([(scan, photo) for photo in photos])


def held_out(data: Path) -> list[Path]:
    return sorted((data / "london").glob("[0-9]*"))[1::2]


def london(data: Path) -> None:
    mean = MODEL.landmarks["ibug68"].on(MODEL.template).double().numpy()[IBUG_TEN] * [1, -1, 0]
    rows, sizes, poor = [], [], 0
    for person in held_out(data):
        truth = np.loadtxt(data / "london_landmarks" / f"{person.name}.txt")[LONDON_TEN]
        fit = fitted(person / "neutral_front.jpg")
        ours = np.array(fit.views[0].landmarks_2d)[IBUG_TEN]
        placed = trimesh.registration.procrustes(mean, np.pad(truth, [(0, 0), (0, 1)]))[1][:, :2]
        rows.append([error_percent(points, truth) for points in (placed, ours)])
        eyes = np.array(fit.landmarks_3d)[36:48].reshape(2, 6, 3).mean(1)
        sizes.append(np.linalg.norm(eyes[0] - eyes[1]))
        poor += not fit.quality.ok
    for name, errors in zip(("mean head, laid on the truth", "fit"), np.array(rows).T, strict=True):
        print(f"{name:29} mean {errors.mean():.2f}%, worst {errors.max():.2f}%")
    print(f"eyes {np.mean(sizes):.1f} +- {np.std(sizes):.1f} mm apart; {poor} of {len(rows)} poor")


def distances(data: Path) -> None:
    near, far = (fitted(data / f"wild/distance_{cm}cm.jpg") for cm in (15, 60))
    others = [fitted(person / "neutral_front.jpg") for person in held_out(data)[:PEOPLE_COMPARED]]
    print(f"15 cm against 60 cm: {apart_mm(near.identity, far.identity):.2f} mm")
    print(f"the mean head against 60 cm: {apart_mm(MEAN, far.identity):.2f} mm")
    strangers = np.mean([apart_mm(other.identity, far.identity) for other in others])
    print(f"other people against 60 cm: {strangers:.2f} mm")


def sameness(data: Path) -> None:
    """Whether another photo of a person gives a shape nearest to that person's own."""
    people = held_out(data)[:PEOPLE_COMPARED]
    gallery = [fitted(person / "neutral_front.jpg").identity for person in people]
    sides = ("neutral_left_3quarter", "neutral_right_3quarter")
    for names in (("smiling_front",), sides[:1], ("smiling_front", *sides)):
        probes = [fitted(*(person / f"{name}.jpg" for name in names)) for person in people]
        table = np.array([[apart_mm(probe.identity, each) for each in gallery] for probe in probes])
        own = np.eye(len(people), dtype=bool)
        print(
            f"{' + '.join(names)}: own {table[own].mean():.2f} mm, "
            f"others {table[~own].mean():.2f} mm, "
            f"nearest is own for {own[range(len(own)), table.argmin(1)].mean():.0%}"
        )


def main() -> None:
    sections = {each.__name__: each for each in (ict, infinite, london, distances, sameness)}
    for name in sys.argv[1:] or sections:
        print(f"\n{name}", flush=True)
        sections[name](Path(os.environ["HEADSMITH_TEST_DATA"]))


if __name__ == "__main__":
    main()
