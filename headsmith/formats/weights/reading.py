"""A clip from the command line, a JSON file or a CSV file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headsmith.errors import InputError, UsageError
from headsmith.formats.tables import Row
from headsmith.formats.weights.clip import MAX_FILE_BYTES, Clip, check_frame_count
from headsmith.formats.weights.names import NOT_SHAPES, ShapeNames, folded, weight
from headsmith.formats.weights.tables import csv_clip, table_clip
from headsmith.store.locations import Location
from headsmith.text import decoded, is_json, json_content, typed_pairs

WRAPPERS = ("expression", "weights", "blendshapes", "frames", "views")
"""Keys under which JSON files keep their weights."""


def names_a_file(texts: Sequence[str]) -> bool:
    """Whether what was typed is a path, and not names with numbers."""
    text = texts[0].lower()
    is_path = "/" in text or "\\" in text or text.endswith((".json", ".csv", ".tsv", ".txt"))
    if is_path and len(texts) > 1:
        raise UsageError("--weights takes either one file, or names and numbers.")
    return is_path


def typed_clip(texts: Sequence[str], names: Sequence[str]) -> Clip:
    """From text such as `mouthSmile=0.8,jawOpen=0.2`. A name alone has the weight 1."""
    try:
        pairs = [(name, "1" if value is None else value) for name, value in typed_pairs(texts)]
        return _single(pairs, ShapeNames(names))
    except InputError as error:
        raise UsageError(f"In the weights, {error}") from error


def read_clip(file: Location, names: Sequence[str], fps: float | None = None) -> Clip:
    """JSON or CSV, by its content. `fps` is for frame numbers, timecodes and rows without times."""
    info = file.info()
    if info is None or info["type"] == "directory":
        raise UsageError(f"There is no file at {file}.")
    try:
        if (info["size"] or 0) > MAX_FILE_BYTES:
            raise InputError(f"it is larger than {MAX_FILE_BYTES >> 20} MB, which is the limit")
        text, shapes = decoded(file.read() or b""), ShapeNames(names)
        if is_json(text):
            return _json_clip(text, shapes, fps)
        return csv_clip(text, shapes, fps)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def _single(pairs: Sequence[tuple[str, Any]], shapes: ShapeNames) -> Clip:
    pairs = [(name, value) for name, value in pairs if not NOT_SHAPES.fullmatch(folded(name))]
    for name, value in pairs:
        if not shapes.find(name):
            raise shapes.unknown(name)
        weight(name, value)
    if not pairs:
        return Clip(np.zeros(1), np.zeros((1, len(shapes.names))))
    row = Row("", [str(value) for _, value in pairs])
    return table_clip([name for name, _ in pairs], [row], shapes, None)


def _json_clip(text: str, shapes: ShapeNames, fps: float | None) -> Clip:
    content = json_content(text)
    while isinstance(content, dict) and (key := _wrapper(content)):
        is_head = folded(key) == "views" and content[key] and isinstance(content[key], list)
        content = content[key][0] if is_head else content[key]
    if isinstance(content, dict):
        return _single(list(content.items()), shapes)
    if not all(isinstance(frame, dict) for frame in content):
        raise InputError('it must hold weights by name, like {"jawOpen": 0.5}, or a list of those')
    check_frame_count(len(content))
    frames = [_flat(frame) for frame in content]
    header = list(dict.fromkeys(name for frame in frames for name in frame))
    if len(header) > 10 * len(shapes.names):
        raise InputError(f"its frames have {len(header):,} different names")
    rows = [
        Row(f"frame {index}", [str(frame.get(name, 0)) for name in header])
        for index, frame in enumerate(frames)
    ]
    return table_clip(header, rows, shapes, fps)


def _wrapper(content: dict[str, Any]) -> str | None:
    nested = (key for key, value in content.items() if isinstance(value, dict | list))
    return next((key for key in nested if folded(key) in WRAPPERS), None)


def _flat(frame: dict[str, Any]) -> dict[str, Any]:
    key = _wrapper(frame)
    if key is None or not isinstance(frame[key], dict):
        return frame
    return {name: value for name, value in frame.items() if name != key} | frame[key]
