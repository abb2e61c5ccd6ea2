"""A table of what is known about people: a row for each, and a column for each attribute."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

from headsmith.errors import InputError
from headsmith.formats.tables import UNKNOWN, check_width, under_header
from headsmith.schemas.dataset import folded_name
from headsmith.store.locations import Location
from headsmith.text import CODE_PAGES, WESTERN, decoded, has_code_page, shown

ATTRIBUTES_FILE = "attributes.csv"
MAX_FILE_BYTES = 2**24
PERSON_HEADERS = ("person", "name", "id", "face_id", "subject")
"""In order of preference."""

Attributes = dict[str, dict[str, str]]
"""Each person's known values, by the attribute's name."""


def attributes_file(folder: Location) -> Location:
    """In whatever letter case it is there. It may not be there at all."""
    names = [name for name in folder.names() if name.lower() == ATTRIBUTES_FILE]
    return folder / max(names, default=ATTRIBUTES_FILE)


def read_attributes(
    data: bytes, people: Iterable[str], warn: Callable[[str], None] = lambda _: None
) -> Attributes:
    """Of those `people` whom the table names. Raises `InputError`."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"it is larger than {MAX_FILE_BYTES >> 20} MB, which is the limit")
    known = {folded_name(name): name for name in people}
    # A spreadsheet turns 007 into 7.
    known = {name.lstrip("0"): own for name, own in known.items() if name.isdigit()} | known
    if not has_code_page(data):
        return _attributes(decoded(data), known)

    def people_named(code_page: str) -> int:
        with suppress(InputError):
            return len(_attributes(decoded(data, code_page), known))
        return 0

    code_page = WESTERN if all(map(str.isascii, known)) else max(CODE_PAGES, key=people_named)
    found = _attributes(decoded(data, code_page), known)
    words = (word for own in found.values() for pair in own.items() for word in pair)
    if guess := next((word for word in words if not word.isascii()), None):
        warn(
            f"{ATTRIBUTES_FILE} is not Unicode, and was read as {code_page}. "
            f"If {shown(guess, 40)} is wrong, save it as CSV UTF-8."
        )
    return found


def _attributes(text: str, known: Mapping[str, str]) -> Attributes:
    header, rows = under_header(
        unicodedata.normalize("NFC", text), lambda cells: _person_column(cells) is not None
    )
    if (column := _person_column(header)) is None:
        raise InputError("it needs a header with a column `person`, and one for each attribute")
    header = [" ".join(name.split()) for name in header]
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"it has two columns named {twice[0]!r}")
    spellings: dict[tuple[str, str], str] = {}
    found: Attributes = {}
    for row in rows:
        cells = [" ".join(cell.split()) for cell in row.cells]
        person = known.get(folded_name(cells[column])) if column < len(cells) else None
        if person is None:
            continue
        check_width(row, header)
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


def _person_column(header: Sequence[str]) -> int | None:
    folded = ["_".join(cell.casefold().split()) for cell in header]
    columns = [folded.index(name) for name in PERSON_HEADERS if name in folded]
    return columns[0] if columns and sum(map(bool, header)) > 1 else None
