"""How well each method's head matches the person, beside the unfitted mean heads.

    python -m benchmarks.shape [SECTION ...] [--deca FOLDER ...]

Nothing was trained on these heads and people. `--deca` adds the encoders in folders that
`train deca --out` wrote, and `--only` chooses among the methods.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
import trimesh

from benchmarks.support.data import (
    IBUG_TEN,
    LONDON_TEN,
    data_path,
    error_percent,
    held_out_people,
    london_points,
)
from benchmarks.support.known_heads import (
    Scan,
    ict_head,
    infinite_head,
    meshmonk_head,
    scan_to_mesh_mm,
)
from benchmarks.support.measuring import parse_sections
from headsmith import HeadFit, Photo, builtin_head, find_faces, fit_head, read_photo
from headsmith.models.deca.fits import fit_from_codes
from headsmith.models.deca.weights import SHIPPED, WEIGHTS, Deca, load_deca
from headsmith.schemas.detection import Face

Method = Callable[[Sequence[Photo], Sequence[Face]], HeadFit]
Methods = dict[str, Method]

ICT_HEADS, ICT_PICTURES, SCAN_PICTURES = 24, 3, 6
MODEL = builtin_head()
ZEROS = torch.zeros(len(MODEL.identity_basis))
MEANS = {"artist's mean": ZEROS.tolist(), "learned mean": MODEL.identity_at(ZEROS).tolist()}


def encoder_in(folder: Path) -> Deca:
    return load_deca({WEIGHTS: (folder / WEIGHTS).read_bytes()}, MODEL)


def encoded(deca: Deca, photos: Sequence[Photo], faces: Sequence[Face]) -> HeadFit:
    return fit_from_codes(MODEL, deca.encode(photos, faces), photos, faces, look=False)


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


def ict(methods: Methods) -> None:
    against_scans([ict_head(seed, ICT_PICTURES) for seed in range(ICT_HEADS)], methods, 1)


def infinite(methods: Methods) -> None:
    against_scans([infinite_head(range(SCAN_PICTURES))], methods, SCAN_PICTURES)


def meshmonk(methods: Methods) -> None:
    against_scans([meshmonk_head(range(SCAN_PICTURES))], methods, SCAN_PICTURES)


def london(methods: Methods) -> None:
    """Against the London set's own ten points, on the neutral fronts."""
    people, marks = held_out_people(), MODEL.landmarks["ibug68"].on(MODEL.standardised.template)
    truths = [london_points(own)[LONDON_TEN] for own in people]
    mean, lay = marks.double().numpy()[IBUG_TEN] * [1, -1, 0], trimesh.registration.procrustes
    found = {"mean, laid on them": [lay(mean, np.c_[own, [0] * 10])[1][:, :2] for own in truths]}
    for name, method in methods.items():
        fits = [fitted(method, person / "neutral_front.jpg") for person in people]
        found[name] = [np.array(fit.views[0].landmarks_2d)[IBUG_TEN] for fit in fits]
    for name, points in found.items():
        errors = list(map(error_percent, points, truths))
        print(f"{name:24} mean {np.mean(errors):.2f}%, worst {max(errors):.2f}%")


def distances(methods: Methods) -> None:
    for name, method in methods.items():
        near, far = (fitted(method, data_path(f"wild/distance_{cm}cm.jpg")) for cm in (15, 60))
        others = [fitted(method, person / "neutral_front.jpg") for person in held_out_people()]
        strangers = np.mean([apart_mm(other.identity, far.identity) for other in others])
        own = apart_mm(near.identity, far.identity)
        print(f"{name:24} from 60 cm: 15 cm {own:.2f} mm, other people {strangers:.2f} mm")


def sameness(methods: Methods) -> None:
    """Whether another photo of a person gives a shape nearest to that person's neutral front."""
    people = held_out_people()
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


SECTIONS = (ict, infinite, meshmonk, london, distances, sameness)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deca", nargs="+", type=Path, default=[], metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="METHOD")
    options, sections = parse_sections(parser, SECTIONS)
    folders = {"deca": SHIPPED} | {folder.name: folder for folder in options.deca}
    methods: Methods = {
        name: partial(encoded, encoder_in(folders[name]))
        if name in folders
        else partial(fit_head, MODEL)
        for name in options.only or ["fit", *folders]
    }
    for section in sections:
        section(methods)


if __name__ == "__main__":
    main()
