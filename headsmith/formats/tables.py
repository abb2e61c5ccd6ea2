"""Tables as spreadsheets save them: any delimiter, a title above the header, and blank rows."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from headsmith.errors import InputError

DELIMITERS = ",;\t|"
HEADER_WITHIN = 20
"""Lines: a title or a comment may stand above the header."""
UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "-", "?")
"""What people and programs put in a cell for no value, in small letters."""
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
"""The start of one. A spreadsheet's errors, such as `#REF!`, are none."""


class Row(NamedTuple):
    place: str
    """For messages, such as `line 3`."""
    cells: list[str]


def cells_of(line: str, delimiter: str) -> list[str]:
    """Of one line alone, so that a stray quote in a note cannot swallow the lines below."""
    return next(_rows([line], delimiter), Row("", [])).cells


def under_header(
    text: str, count_known: Callable[[Sequence[str]], int]
) -> tuple[Sequence[str], Iterator[Row]]:
    """The header and the rows below it, without blank ones, comments or the header again.

    The header is the line that, under some delimiter, has the most names that the caller knows.
    """
    lines = io.StringIO(text)
    inked = ((start, line) for start, line in enumerate(lines) if line.strip(f" \n{DELIMITERS}"))
    tried = {
        (start, delimiter): (count_known(cells), sum(map(bool, cells)))
        for start, line in itertools.islice(inked, HEADER_WITHIN)
        for delimiter in DELIMITERS
        for cells in [cells_of(line, delimiter)]
    }
    if not tried:
        raise InputError("it is empty")
    start, delimiter = max(tried, key=tried.__getitem__)
    lines.seek(0)
    rows = _rows(itertools.islice(lines, start, None), delimiter, start)
    header = next(rows).cells
    return header, (
        row
        for row in rows
        if any(row.cells) and row.cells != header and not COMMENT.match(row.cells[0])
    )


def check_width(row: Row, header: Sequence[str], least: int = 0) -> None:
    if any(row.cells[len(header) :]) or len(row.cells) < least:
        raise InputError(
            f"{row.place} has {len(row.cells)} cells, but the header has {len(header)}. "
            "Is the line cut short, or has a decimal comma split a number?"
        )


def _rows(lines: Iterable[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(f"line {skipped + reader.line_num}", [cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(f"it is not a CSV file: {error}") from error
