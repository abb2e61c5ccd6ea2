"""A table with a column for each shape and a row for each frame."""

import itertools
from collections.abc import Sequence

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.tables import Row, check_width, under_header
from headsmith.formats.weights.clip import MAX_FRAMES, USUAL_FPS, Clip, check_frame_count
from headsmith.formats.weights.names import MISSPELT, NOT_SHAPES, ShapeNames, folded, weight
from headsmith.formats.weights.times import seconds, time_columns

SHORTEST_STEP_S = 1e-4
"""glTF's 32-bit times cannot tell closer frames apart near the end of a long clip."""


def csv_clip(text: str, shapes: ShapeNames, fps: float | None) -> Clip:
    def count_known(cells: Sequence[str]) -> int:
        return sum(bool(shapes.find(cell)) for cell in cells) + len(time_columns(cells))

    header, rows = under_header(text, count_known)
    return table_clip(header, list(itertools.islice(rows, MAX_FRAMES + 1)), shapes, fps)


def table_clip(
    header: Sequence[str], rows: Sequence[Row], shapes: ShapeNames, fps: float | None
) -> Clip:
    """An empty cell lies between the column's values before and after it."""
    check_frame_count(len(rows))
    columns, notes = _shape_columns(header, shapes)
    for row in rows:
        check_width(row, header, least=max(columns, default=-1) + 1)
    times = np.arange(len(rows)) / (fps or USUAL_FPS)
    for column in time_columns(header)[:1]:
        cells = [cells[column] if column < len(cells) else "" for _, cells in rows]
        times = seconds(header[column], cells, [place for place, _ in rows], fps)

    weights = np.zeros((len(rows), len(shapes.names)))
    for column, indices in columns.items():
        track = np.array([_cell(header[column], cells[column], place) for place, cells in rows])
        if (given := ~np.isnan(track)).any():
            track[~given] = np.interp(times[~given], times[given], track[given])
            weights[:, indices] = track[:, None]
    if outside := int(((weights < 0) | (weights > 1)).sum()):
        notes.append(f"Weights outside 0 to 1 were clipped: {outside:,}.")
    distinct = np.r_[np.diff(times) >= SHORTEST_STEP_S, True]
    if not distinct.all():
        notes.append(f"Rows left out as the next has the same time: {int((~distinct).sum()):,}.")
    return Clip(times[distinct] - times[distinct][0], weights[distinct].clip(0, 1), tuple(notes))


def _shape_columns(
    header: Sequence[str], shapes: ShapeNames
) -> tuple[dict[int, list[int]], list[str]]:
    """Each column's shapes, both sides before one side so that the latter wins, and notes."""
    columns: dict[int, list[int]] = {}
    times, strangers, notes = time_columns(header), [], []
    for column, name in enumerate(header):
        if indices := shapes.find(name):
            if indices in columns.values():
                raise InputError(f"{name} is given twice")
            columns[column] = indices
        elif name and column not in times and not NOT_SHAPES.fullmatch(folded(name)):
            if shapes.nearest(name, MISSPELT):
                raise shapes.unknown(name)
            strangers.append(name)
    if header and not columns:
        cause = f": {shapes.unknown(strangers[0])}" if strangers else ""
        raise InputError(f"no column has an expression's name{cause}")
    if strangers:
        listed = (f"{name[:40]!r} (nearest: {shapes.nearest(name)})" for name in strangers[:5])
        more = f" and {len(strangers) - 5} more" if len(strangers) > 5 else ""
        notes.append(f"Left out, as they are no expressions: {', '.join(listed)}{more}.")
    if "headyaw" in map(folded, header):
        notes.append("The head's own turns are left out. The eyeLook weights move the eyes.")
    return dict(sorted(columns.items(), key=lambda item: -len(item[1]))), notes


def _cell(name: str, text: str, place: str) -> float:
    try:
        return weight(name, text) if text else np.nan
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
