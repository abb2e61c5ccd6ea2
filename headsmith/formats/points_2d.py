"""Landmarks in pictures: point files, COCO keypoints, shards, and the views of our heads."""

import json
import re
import tarfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any, BinaryIO

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.head_folders import find_heads, folder_of
from headsmith.formats.scans.siblings import opened
from headsmith.formats.scans.text import as_name, line_blocks, shown
from headsmith.formats.sources import SourceFile, list_files
from headsmith.store.locations import Location

Pixels = Float[np.ndarray, "point 2"]
"""With pixel centres at whole numbers, counted from 0, and NaN for a point with no label."""

POINT_SUFFIXES = (".pts", ".txt", ".csv", ".tsv", ".json", ".tar")
KEY = "landmarks_2d"
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan", re.IGNORECASE)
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
                    found |= dict(_sets(file, stream))
            except InputError as error:
                set_aside[file.name] = str(error)
    return found, set_aside


def _sets(file: SourceFile, stream: BinaryIO) -> Iterator[tuple[str, Pixels]]:
    if file.name.lower().endswith(".tar"):
        yield from _from_shard(stream)
        return
    text = as_name(b"".join(line_blocks(stream))).strip()
    if file.name.lower().endswith(".json"):
        yield from _from_json(_key(file.name), text)
    else:
        # iBUG's point files count pixels from 1.
        yield _key(file.name), _from_table(text) - file.name.lower().endswith(".pts")


def _from_shard(stream: BinaryIO) -> Iterator[tuple[str, Pixels]]:
    try:
        with tarfile.open(fileobj=stream, mode="r:") as shard:
            for member in shard:
                small = member.isfile() and member.size < _LARGEST_SAMPLE_BYTES
                if small and member.name.endswith(".json") and (file := shard.extractfile(member)):
                    yield from _from_json(_key(member.name), as_name(file.read()))
    except tarfile.TarError as error:
        raise InputError(f"the shard is cut off or damaged ({error})") from error


def _from_json(key: str, text: str) -> Iterator[tuple[str, Pixels]]:
    """A JSON object with no points, such as a dataset's description, gives nothing."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})") from error
    try:
        if isinstance(content, list):
            yield key, _pixels(content)
        elif KEY in content:
            yield key, _pixels(content[KEY])
        elif "annotations" in content:
            yield from _from_coco(content)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError("its points are not pairs of numbers, or COCO keypoints") from error


def _from_coco(content: dict[str, Any]) -> Iterator[tuple[str, Pixels]]:
    """Of several faces in a picture, the largest."""
    names = {image["id"]: _key(image["file_name"]) for image in content["images"]}
    for face in sorted(content["annotations"], key=lambda face: face.get("area", 0)):
        points = np.array(face["keypoints"], float).reshape(-1, 3)
        yield names[face["image_id"]], np.where(points[:, 2:] > 0, points[:, :2], np.nan)


def _pixels(rows: list[Any]) -> Pixels:
    points = np.array([[None, None] if row is None else row for row in rows], float)
    if points.ndim != 2 or points.shape[1] != 2 or np.isinf(points).any():
        raise ValueError("not pairs")
    return points


def _from_table(text: str) -> Pixels:
    """Lines of `x y`, perhaps after a name or a count. Titles and notes are passed over."""
    lines = [line.partition("#")[0].replace("\N{MINUS SIGN}", "-") for line in text.split("\n")]
    readings = (
        [[cell.strip().strip("\"'").strip() for cell in re.split(mark, line)] for line in lines]
        for mark in (r"[;\t|]", r",?\s+", ",")
    )
    rows = max(([[*filter(None, row)] for row in rows] for rows in readings), key=_count_points)
    places = [place for place, row in enumerate(rows) if _is_point(row)]
    if not places:
        raise InputError("it holds no point: each needs a line with x and y")
    for place in range(places[0], places[-1]):
        if not _is_point(rows[place]) and any(map(_NUMBER.fullmatch, rows[place])):
            raise InputError(f"the line {shown(lines[place])} needs two numbers: x and y")
    rows = [rows[place] for place in places]
    firsts = [row[0] for row in rows if len(row) > 2 and _NUMBER.fullmatch(row[0])]
    if (np.diff([float(first.replace(",", ".")) for first in firsts]) != 1).any():
        raise InputError("its lines have three numbers, and the first does not count them")
    points = np.array([[float(cell.replace(",", ".")) for cell in row[-2:]] for row in rows])
    if np.isinf(points).any():
        raise InputError("one of its numbers is infinite")
    heads = [cell.strip("\"'") for cell in re.split(r"[\s,;|]+", lines[places[0] - 1].lower())]
    return (
        points[:, ::-1] if [cell for cell in heads if cell in ("x", "y")] == ["y", "x"] else points
    )


def _is_point(row: list[str]) -> bool:
    return len(row) in (2, 3) and all(map(_NUMBER.fullmatch, row[-2:]))


def _count_points(rows: list[list[str]]) -> int:
    return sum(map(_is_point, rows))


def _key(name: str) -> str:
    return name.removesuffix(PurePosixPath(name).suffix)
