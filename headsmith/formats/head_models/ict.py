"""ICT-FaceKit (Li et al. 2020): a folder with an OBJ file for the neutral and for each shape."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.head_models.contents import ForeignModel, check_shape_count, checked_mesh
from headsmith.formats.landmark_files import COUNT
from headsmith.formats.scans.obj import read_template, read_vertices
from headsmith.formats.scans.siblings import opened
from headsmith.formats.sources import SourceFile
from headsmith.schemas.results import Progress

NEUTRAL, INDICES = "generic_neutral_mesh.obj", "vertex_indices.json"


def read(
    files: Mapping[str, SourceFile], arkit_names: Collection[str], progress: Progress
) -> ForeignModel:
    """`files` are the folder's, by their names in lower case."""
    with _opened(files[NEUTRAL]) as stream:
        mesh = read_template(stream)
        vertices, triangles = checked_mesh({"v": mesh.vertices, "f": mesh.triangles}, "v", "f")
    numbered = {int(m[1]): m[0] for n in files if (m := re.fullmatch(r"identity(\d+)\.obj", n))}
    check_shape_count(len(numbered), "files named like identity000.obj")
    if gaps := set(range(len(numbered))) - numbered.keys():
        raise InputError(f"identity{min(gaps):03}.obj is missing, and later ones are there")
    sources = {name: found for name in arkit_names if (found := _sources(name, files))}
    progress.begin("Reading shapes", len(numbered) + sum(map(len, sources.values())))

    def offsets(name: str) -> np.ndarray:
        with _opened(files[name]) as stream:
            shape = read_vertices(stream)
            if shape.shape != vertices.shape or not np.isfinite(shape).all():
                sound = np.isfinite(shape).all(1).sum()
                raise InputError(f"it has {sound} whole vertices, and the neutral {len(vertices)}")
        progress.advance(1)
        return (shape - vertices).astype(np.float32)

    return ForeignModel(
        "ICT-FaceKit",
        vertices,
        triangles,
        np.stack([offsets(numbered[number]) for number in sorted(numbered)]),
        mesh.corner_uvs,
        {name: np.sum([*map(offsets, found)], axis=0) for name, found in sources.items()},
        landmarks=_landmarks(files[INDICES], len(vertices)) if INDICES in files else None,
    )


def _sources(arkit_name: str, files: Collection[str]) -> list[str]:
    """ICT writes sides as `_L` and `_R`, and has two halves of some shapes that ARKit has whole."""
    sided = re.sub("(L)eft$|(R)ight$", r"_\1\2", arkit_name)
    for stems in ([arkit_name], [sided], [f"{arkit_name}_L", f"{arkit_name}_R"]):
        if all(name in files for name in (f"{stem}.obj".lower() for stem in stems)):
            return [f"{stem}.obj".lower() for stem in stems]
    return []


def _landmarks(file: SourceFile, count: int) -> np.ndarray | None:
    with _opened(file) as stream:
        try:
            numbers = json.load(stream).get("idx_to_landmark_verts")
            if numbers is None:
                return None
            if len(numbers) == COUNT and all(number in range(count) for number in numbers):
                return np.array(numbers, int)
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise InputError("it is damaged") from error
        raise InputError(f"`idx_to_landmark_verts` must be {COUNT} of the neutral's vertices")


@contextmanager
def _opened(file: SourceFile) -> Iterator[BinaryIO]:
    try:
        with opened(file) as stream:
            yield stream
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
