"""A table of what is known about people: a row for each, and a column for each attribute."""

import csv
import io
import json
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from headsmith.errors import InputError
from headsmith.schemas.dataset import folded_name

ATTRIBUTES_FILE = "attributes.csv"
MAX_FILE_BYTES = 2**24
DELIMITERS = ",;\t|"
PERSON_HEADERS = ("person", "name", "id", "face_id", "subject")
"""In order of preference."""
UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "-", "?")
HEADER_WITHIN = 20
"""Lines: a title or a comment may stand above the header."""

Attributes = dict[str, dict[str, str]]
"""Each person's known values, by the attribute's name."""


def read_attributes(data: bytes, people: Iterable[str]) -> Attributes:
    """Of those `people` whom the table names. Raises `InputError`."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"it is larger than {MAX_FILE_BYTES >> 20} MB, which is the limit")
    try:
        header, column, rows = _table(_decoded(data))
    except csv.Error as error:
        raise InputError(f"it is not a CSV file: {error}") from error
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"it has two columns named {twice[0]!r}")
    known = {folded_name(name): name for name in people}
    # A spreadsheet turns 007 into 7.
    known = {name.lstrip("0"): own for name, own in known.items() if name.isdigit()} | known
    spellings: dict[tuple[str, str], str] = {}
    found: Attributes = {}
    for cells in rows:
        person = known.get(folded_name(cells[column])) if column < len(cells) else None
        if person is None:
            continue
        if any(cells[len(header) :]):
            raise InputError(f"the row of {person!r} has more cells than the header")
        values = {
            name: spellings.setdefault((name, cell.casefold()), cell)
            for place, (name, cell) in enumerate(zip(header, cells, strict=False))
            if name and place != column and cell.casefold() not in UNKNOWN
        }
        if found.setdefault(person, values) != values:
            raise InputError(f"{person!r} has two rows that differ")
    if not found:
        raise InputError(f"its column {header[column]!r} names none of the source's people")
    return found


def _decoded(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive. Save the sheet as CSV")
    try:
        text = data.decode(json.detect_encoding(data)).rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        raise InputError("it is neither UTF-8 nor UTF-16. Save it as CSV UTF-8") from error
    return unicodedata.normalize("NFC", text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", ""))


def _table(text: str) -> tuple[list[str], int, Sequence[list[str]]]:
    """The header, its column of people, and the rows below it."""
    lines = io.StringIO(text, newline=None).readlines()
    for start, line in enumerate(lines[:HEADER_WITHIN]):
        delimiter = max(DELIMITERS, key=line.count)
        reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
        rows = ([" ".join(cell.split()) for cell in cells] for cells in reader)
        header = next(rows, [])
        folded = [cell.casefold().replace(" ", "_") for cell in header]
        if sum(map(bool, header)) > 1 and (names := [n for n in PERSON_HEADERS if n in folded]):
            return header, folded.index(names[0]), list(rows)
    raise InputError("it needs a header with a column `person`, and one for each attribute")
