"""Tables of points in two or three dimensions, with or without a header and names."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from headsmith.errors import InputError
from headsmith.formats.tables import COMMENT, UNKNOWN, Row, cells_of, check_width
from headsmith.text import number, shown

LABELS = ("name", "label", "landmark", "index", "id", "number", "point")
"""Names of the column that says which point a row is, in order of preference."""
LONGEST_LINE = 1000
NEEDS = {"xy": "needs two numbers: x and y", "xyz": "needs three numbers: x, y and z"}

Entry = tuple[str | None, list[float]]
"""A label, if the file gives one, and a place."""


def table_points(text: str, axes: str) -> list[Entry]:
    """`axes` is `xy` or `xyz`. Titles and notes around the points are passed over."""
    lines = [_without_comment(line[:LONGEST_LINE], axes) for line in text.split("\n")]
    # The comma comes last, and so loses a tie: it may be a decimal one.
    readings = {mark: [_cells(line, mark) for line in lines] for mark in ";\t| ,"}
    mark = max(readings, key=lambda mark: _fitness(readings[mark], axes))
    _check_other_rows(readings[mark], lines, axes, has_cells=mark != " ")
    found = list(_labelled_cells(readings[mark], axes))
    _check_marks([cell for _, cells in found for cell in cells])
    return [(label, [coordinate(cell) for cell in cells]) for label, cells in found]


def coordinate(word: Any) -> float:
    """NaN for one that is not given."""
    if word is None or str(word).strip().lower() in UNKNOWN:
        return math.nan
    if (value := number(str(word))) is None:
        raise InputError(f"{shown(str(word), 40)} should be a number")
    return value


def _fitness(rows: Sequence[list[str]], axes: str) -> tuple[int, int]:
    """The most points, and then the most even rows: a name may have spaces in it."""
    points = [row for row in rows if _has_numbers(row, len(axes))]
    headers = [row for row in rows if set(axes) <= set(_heads(row))]
    return len(points), -len({len(row) for row in points + headers})


def _labelled_cells(rows: Sequence[list[str]], axes: str) -> Iterator[tuple[str | None, list[str]]]:
    count, order, columns = len(axes), list(axes), None
    first, last = _span(rows, count)
    for index, row in enumerate(rows):
        heads, filled = _heads(row), [cell for cell in row if cell]
        if set(axes) <= set(heads):
            order = [head for head in heads if head in set(axes)]
            if len(order) > count:
                raise InputError(f"line {index + 1} names an axis twice")
            # A header of the axes alone may stand over rows that begin with a name or a count.
            columns = heads if len(filled) > count or not heads[0] else None
        elif columns and filled:
            cells = dict(zip(columns, row, strict=False))
            place = [cells.get(axis, "") for axis in axes]
            is_unset = all(cell.lower() in UNKNOWN for cell in place)
            if any(map(_is_number, place)) or (index <= last and (is_unset or index > first)):
                check_width(Row(f"line {index + 1}", row), columns)
                label = next((cells[key] for key in (*LABELS, "") if cells.get(key)), None)
                yield label or (None if columns[0] in order else row[0] or None), place
        elif _ends_in_a_point(row, count):
            label = " ".join(filled[:-count]).rstrip(":=") or None
            yield label, [filled[-count:][order.index(axis)] for axis in axes]


def _check_other_rows(
    rows: Sequence[list[str]], lines: Sequence[str], axes: str, has_cells: bool
) -> None:
    """A damaged point must not pass for a note, since those below it would move up."""
    count, (first, last) = len(axes), _span(rows, len(axes))
    for index, row in enumerate(rows):
        if (named := set(axes) & set(_heads(row))) == set(axes) and sum(map(bool, row)) > count:
            return  # from here on, the columns say what each cell is
        numbers = sum(map(_is_number, row))
        is_alike = first <= last and len(row) == len(rows[first])
        if named and named != set(axes) and is_alike and index == first - 1:
            raise InputError(f"its header has no column {min(set(axes) - named)}")
        is_short = numbers > 1 and (index > first or sum(map(bool, row)) <= count)
        is_among = numbers >= count - 1 and (first < index < last or (has_cells and is_alike))
        if (is_short or is_among) and not _ends_in_a_point(row, count):
            raise InputError(f"the line {shown(lines[index])} {NEEDS[axes]}")


def _check_marks(cells: Sequence[str]) -> None:
    """Refuses numbers in which a comma or a point may set off thousands."""
    last_marks = {match[1]: cell for cell in cells if (match := re.search(r"([.,])[^.,]*$", cell))}
    if len(last_marks) > 1:
        raise InputError(
            f"it has both {shown(last_marks['.'], 20)} and {shown(last_marks[','], 20)}. "
            "Use one decimal mark, and none between thousands"
        )
    commas = [cell for cell in cells if "," in cell]
    has_whole = any(re.fullmatch(r"-?[1-9]\d*", cell) for cell in cells)
    if commas and has_whole and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c) for c in commas):
        raise InputError(
            f"the comma in {shown(commas[0])} may be a decimal one, or set off thousands. "
            "Write a decimal point, or no mark"
        )


def _without_comment(line: str, axes: str) -> str:
    """NumPy writes a header as a comment."""
    if sorted(re.split(r"[\s,;|]+", line.strip(" #\t").lower())) == sorted(axes):
        return line.strip(" #")
    return "" if COMMENT.match(line) else re.sub(r"#\s.*", "", line).strip(" ")


def _cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        line = " ".join(re.sub(r",\s|,$|[()\[\]]", " ", line).split())
    return [cell.strip("'").strip() for cell in cells_of(line, mark)]


def _heads(row: Sequence[str]) -> list[str]:
    """Without their units."""
    return [re.sub(r"[\s_]*[(\[].*|[\s_]+([mc]?m|px)$", "", cell.lower()) for cell in row]


def _span(rows: Sequence[list[str]], count: int) -> tuple[int, int]:
    """The first and the last row with enough numbers for a point."""
    points = [index for index, row in enumerate(rows) if _has_numbers(row, count)]
    return (points[0], points[-1]) if points else (len(rows), -1)


def _ends_in_a_point(row: Sequence[str], count: int) -> bool:
    return _has_numbers([cell for cell in row if cell][-count:], count)


def _is_number(cell: str) -> bool:
    return number(cell) is not None


def _is_coordinate(cell: str) -> bool:
    """A dash is not, since a row of them may be a rule."""
    return _is_number(cell) or (cell.lower() in UNKNOWN and len(cell) > 1)


def _has_numbers(row: Sequence[str], count: int) -> bool:
    return sum(map(_is_coordinate, row)) >= count
