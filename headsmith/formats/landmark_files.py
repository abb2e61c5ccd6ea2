"""A user's own landmarks for a scan: all 68, or a few by name or number."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.point_tables import LABELS, Entry, coordinate, table_points
from headsmith.formats.scans.siblings import opened, size_of
from headsmith.formats.sources import SourceFile
from headsmith.store.locations import Location
from headsmith.text import decoded, is_json, json_content, lower_keys, shown

LANDMARK_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".pp")
COUNT = 68
FEWEST = 3
LARGEST_BYTES = 2**22

NAMES = {
    8: ("chin", "gnathion", "menton"),
    27: ("nose bridge", "nasion", "sellion"),
    30: ("nose tip", "pronasale"),
    33: ("nose base", "subnasale"),
    36: ("right eye outer", "right exocanthion"),
    39: ("right eye inner", "right endocanthion"),
    42: ("left eye inner", "left endocanthion"),
    45: ("left eye outer", "left exocanthion"),
    48: ("right mouth corner", "right cheilion"),
    51: ("upper lip", "labiale superius"),
    54: ("left mouth corner", "left cheilion"),
    57: ("lower lip", "labiale inferius"),
}
"""By iBUG number, counted from 0. Left and right are the subject's own."""

_LISTS = ("landmarks_3d", "landmarks", "points")
_PLACES = ("position", "xyz", "point", "coordinates")


def read_landmarks(
    source: str | Path | Location, order: Sequence[int] = ()
) -> Float[np.ndarray, "68 3"]:
    """In iBUG order and the scan's own frame and units, with NaN for the points not given.

    A file with as many points as `order` has iBUG numbers, and no names but their count, holds
    those points. Raises `InputError`, with the file's name and the cause.
    """
    location = source if isinstance(source, Location) else Location.parse(source)
    name = str(location).rpartition("/")[2]
    try:
        if name.lower().endswith(".npy"):
            with _opened(location) as file:
                return _placed(_in_order(_from_array(file), order))
        return _placed(_in_order(entries_of(read_text(location)), order))
    except InputError as error:
        raise InputError(f"the landmark file {name}: {error}") from error


def read_text(source: Path | Location) -> str:
    with _opened(source if isinstance(source, Location) else Location.parse(source)) as file:
        return decoded(file.read()).strip()


def entries_of(text: str) -> list[Entry]:
    """Of JSON, a MeshLab point file or a table."""
    if is_json(text):
        return list(_from_json(text))
    return list(_from_meshlab(text)) if text[:1] == "<" else table_points(text, "xyz")


@contextmanager
def _opened(location: Location) -> Iterator[BinaryIO]:
    with opened(SourceFile(str(location).rpartition("/")[2], location)) as file:
        if size_of(file) > LARGEST_BYTES:
            raise InputError(f"it is larger than {LARGEST_BYTES // 2**20} MB")
        yield file


def _in_order(entries: list[Entry], order: Sequence[int]) -> list[Entry]:
    counted = {None, "", *map(str, range(len(order) + 1))}
    if len(entries) == len(order) and all(label in counted for label, _ in entries):
        return [(str(number), place) for number, (_, place) in zip(order, entries, strict=True)]
    return entries


def _from_array(file: BinaryIO) -> list[Entry]:
    try:
        points = np.lib.format.read_array(file, allow_pickle=False).squeeze().astype(float)
    except (ValueError, TypeError, MemoryError) as error:
        raise InputError("it is not a NumPy array of numbers") from error
    return [(None, row) for row in points.tolist()] if points.ndim == 2 else []


def _placed(entries: list[Entry]) -> Float[np.ndarray, "68 3"]:
    if not entries:
        raise InputError("it holds no point: each needs three numbers, x, y and z")
    labels = [label for label, _ in entries]
    if all(label is None for label in labels):
        if len(entries) != COUNT:
            raise InputError(f"it has {len(entries)} points: give all {COUNT}, or name each one")
        numbers = list(range(COUNT))
    elif set(labels) == {str(number + 1) for number in range(COUNT)}:
        numbers = [int(str(label)) - 1 for label in labels]
    else:
        numbers = [_number(label) for label in labels]
    points = np.full((COUNT, 3), np.nan)
    for position, (number, (label, place)) in enumerate(zip(numbers, entries, strict=True)):
        which = shown(label) if label else f"number {position}"
        if number in numbers[:position]:
            raise InputError(f"point {which} is given twice")
        if len(place) != 3 or not (np.isfinite(place).all() or np.isnan(place).all()):
            raise InputError(f"point {which} needs three numbers: x, y and z")
        points[number] = place
    given = points[~np.isnan(points[:, 0])]
    if len(given) < FEWEST:
        raise InputError(f"it gives {len(given)} points, and at least {FEWEST} are needed")
    spread = np.linalg.svd(given - given.mean(0), compute_uv=False)
    if spread[1] <= 1e-3 * spread[0]:
        raise InputError("its points lie on one line")
    return points


def _number(label: str | None) -> int:
    if label is None:
        raise InputError("some of its points have a name or number, and some have none")
    if re.fullmatch(r"[0-9]{1,3}([.,]0*)?", label) and coordinate(label) < COUNT:
        return int(coordinate(label))
    for number, names in NAMES.items():
        if name_words(label) in map(name_words, names):
            return number
    known = ", ".join(names[0].replace(" ", "_") for names in NAMES.values())
    raise InputError(f"{shown(label)} is no landmark: use a number from 0 to 67, or one of {known}")


def name_words(name: str) -> set[str]:
    """The same for `right_eye_outer`, `eyeOuterRight` and `Outer corner of R eye`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    sides = {"l": "left", "r": "right"}
    return {sides.get(word, word) for word in words} - {"corner", "of", "the"}


def _from_json(text: str) -> Iterator[Entry]:
    items = json_content(text)
    if isinstance(items, dict):
        items = next((lower_keys(items)[key] for key in _LISTS if key in lower_keys(items)), items)
    if not isinstance(items, dict | list):
        raise InputError("it holds no list of points")
    for label, item in items.items() if isinstance(items, dict) else ((None, one) for one in items):
        if isinstance(item, dict):
            item = lower_keys(item)
            own = (item[key] for key in LABELS if isinstance(item.get(key), str | int))
            label = label or next((str(one).strip() for one in own), None)
            places = (item[key] for key in _PLACES if isinstance(item.get(key), list))
            item = next(places, [item[axis] for axis in "xyz" if axis in item])
        item = [None] * 3 if item is None else item if isinstance(item, list) else []
        yield label, [coordinate(word) for word in item]


def _from_meshlab(text: str) -> Iterator[Entry]:
    """What MeshLab's PickPoints tool saves."""
    if "<!ENTITY" not in text:
        with suppress(ElementTree.ParseError):
            for point in ElementTree.fromstring(text).iter("point"):
                if point.get("active") != "0":
                    yield point.get("name"), [coordinate(point.get(axis)) for axis in "xyz"]
            return
    raise InputError("it is not a valid MeshLab point file")
