"""A user's own landmarks on a skull, by name."""

import json
from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.landmark_files import Entry, entries_of, name_words, read_text
from headsmith.formats.scans.text import shown


def read_skull_landmarks(path: Path, names: Collection[str]) -> dict[str, Float[np.ndarray, " 3"]]:
    """From any landmark file of a scan's, or 3D Slicer's `.mrk.json`. An error gives the cause."""
    text, points = read_text(path), {}
    by_words = {frozenset(name_words(name)): name for name in names}
    for label, place in _from_slicer(text) if '"controlPoints"' in text else entries_of(text):
        if not label:
            raise InputError("each of its points needs a name")
        if (name := by_words.get(frozenset(name_words(label)))) is None:
            raise InputError(f"{shown(label)} is no skull landmark: use {', '.join(sorted(names))}")
        if name in points:
            raise InputError(f"point {shown(label)} is given twice")
        if len(place) != 3 or not (np.isfinite(place).all() or np.isnan(place).all()):
            raise InputError(f"point {shown(label)} needs three numbers: x, y and z")
        points[name] = np.array(place)
    points = {name: place for name, place in points.items() if np.isfinite(place).all()}
    if not points:
        raise InputError("it holds no point: each needs a name and three numbers, x, y and z")
    return points


def _from_slicer(text: str) -> list[Entry]:
    try:
        return [
            (str(point["label"]), np.multiply(point["position"], signs).tolist())
            for markup in json.loads(text)["markups"]
            for signs in [[-1.0, -1, 1] if markup.get("coordinateSystem") == "RAS" else [1.0, 1, 1]]
            for point in markup["controlPoints"]
            if point.get("positionStatus", "defined") == "defined"
        ]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError("it is not a valid point list of 3D Slicer") from error
