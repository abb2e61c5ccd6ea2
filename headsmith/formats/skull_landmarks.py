"""A user's own landmarks on a skull, by name."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.landmark_files import entries_of, name_words, read_text
from headsmith.formats.point_tables import Entry, coordinate
from headsmith.text import json_content, shown

SIGNS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}
"""From each of Slicer's frames to the volume's."""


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


def _from_slicer(text: str) -> Iterator[Entry]:
    try:
        for markup in json_content(text)["markups"]:
            system = markup.get("coordinateSystem", "LPS")
            if (signs := SIGNS.get(system.strip().upper())) is None:
                raise InputError(f"its coordinateSystem is {shown(system)}, not LPS or RAS")
            for point in markup["controlPoints"]:
                if point.get("positionStatus", "defined").lower() == "defined":
                    place = [coordinate(word) for word in point["position"]]
                    yield str(point["label"]), np.multiply(place, signs).tolist()
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError("it is not a valid point list of 3D Slicer") from error
