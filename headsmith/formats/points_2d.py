"""Landmarks in pictures: point files, COCO keypoints, shards, and the views of our heads."""

import tarfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any, BinaryIO

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.head_folders import find_heads, folder_of
from headsmith.formats.point_tables import NEEDS, coordinate, table_points
from headsmith.formats.scans.siblings import opened
from headsmith.formats.sources import SourceFile, list_files
from headsmith.store.locations import Location
from headsmith.text import decoded, json_content, lower_keys, number

Pixels = Float[np.ndarray, "point 2"]
"""With pixel centres at whole numbers, counted from 0, and NaN for a point with no label."""

POINT_SUFFIXES = (".pts", ".txt", ".csv", ".tsv", ".json", ".tar")
KEY = "landmarks_2d"
_LARGEST_SAMPLE_BYTES = 2**24


def read_point_sets(source: Location) -> tuple[dict[str, Pixels], dict[str, str]]:
    """Each picture's points, by its path without a suffix; and unreadable files with reasons."""
    files = list_files(source)[0]
    heads = find_heads(files)
    found = {
        _key(view.input or folder): np.array(view.landmarks_2d)
        for folder, fit in heads.fits.items()
        for view in fit.views
    }
    set_aside = heads.set_aside
    for file in files:
        wanted = file.name.lower().endswith(POINT_SUFFIXES) or file.location == source
        if wanted and folder_of(file) not in heads.folders:
            try:
                with opened(file) as stream:
                    found |= {key: _checked(points) for key, points in _sets(file, stream)}
            except InputError as error:
                set_aside[file.name] = str(error)
    return found, set_aside


def _sets(file: SourceFile, stream: BinaryIO) -> Iterator[tuple[str, Pixels]]:
    if file.name.lower().endswith(".tar"):
        yield from _from_shard(stream)
        return
    text = decoded(stream.read())
    if file.name.lower().endswith(".json"):
        yield from _from_json(_key(file.name), text)
    else:
        # iBUG's point files count pixels from 1.
        yield _key(file.name), _from_table(text) - file.name.lower().endswith(".pts")


def _checked(points: Pixels) -> Pixels:
    if len(torn := np.flatnonzero(~(np.isfinite(points).all(1) | np.isnan(points).all(1)))):
        raise InputError(f"point number {torn[0]} {NEEDS['xy']}")
    return points


def _from_shard(stream: BinaryIO) -> Iterator[tuple[str, Pixels]]:
    try:
        with tarfile.open(fileobj=stream, mode="r:") as shard:
            for member in shard:
                small = member.isfile() and member.size < _LARGEST_SAMPLE_BYTES
                if small and member.name.endswith(".json") and (file := shard.extractfile(member)):
                    yield from _from_json(_key(member.name), decoded(file.read()))
    except tarfile.TarError as error:
        raise InputError(f"the shard is cut off or damaged ({error})") from error


def _from_json(key: str, text: str) -> Iterator[tuple[str, Pixels]]:
    """A JSON object with no points, such as a dataset's description, gives nothing."""
    content = json_content(text)
    try:
        if isinstance(content, list):
            yield key, _pixels(content)
        elif KEY in (content := lower_keys(content)):
            yield key, _pixels(content[KEY])
        elif "annotations" in content:
            yield from _from_coco(content)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError("its points are not pairs of numbers, or COCO keypoints") from error


def _from_coco(content: dict[str, Any]) -> Iterator[tuple[str, Pixels]]:
    """Of several faces in a picture, the largest."""
    images, faces = (map(lower_keys, content[key]) for key in ("images", "annotations"))
    names = {image["id"]: _key(image["file_name"].replace("\\", "/")) for image in images}
    for face in sorted(faces, key=lambda face: float(face.get("area", 0))):
        points = np.array(face["keypoints"], float).reshape(-1, 3)
        yield names[face["image_id"]], np.where(points[:, 2:] > 0, points[:, :2], np.nan)


def _pixels(rows: list[Any]) -> Pixels:
    points = np.array([[coordinate(word) for word in _pair(row)] for row in rows])
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError("not pairs")
    return points


def _pair(row: Any) -> list[Any]:
    if isinstance(row, dict):
        return [lower_keys(row)[axis] for axis in "xy"]
    return [None, None] if row is None else row if isinstance(row, list) else []


def _from_table(text: str) -> Pixels:
    """Lines of `x y`, perhaps after a name or a count."""
    entries = table_points(text, "xy")
    if not entries:
        raise InputError("it holds no point: each needs a line with x and y")
    labels = [label for label, _ in entries]
    counts = [number(label or "") for label in labels]
    if any(label and None not in map(number, label.split()) for label in labels) and (
        None in counts or (np.diff(np.array(counts)) != 1).any()
    ):
        raise InputError("its lines have more than two numbers, and the first does not count them")
    if None in labels and any(labels):
        raise InputError("some of its points have a name, and some have none")
    return np.array([place for _, place in entries])


def _key(name: str) -> str:
    return name.removesuffix(PurePosixPath(name).suffix)
