"""The header and the records of a PLY file, ASCII or binary."""

import io
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.scans.contents import ranges
from headsmith.formats.scans.text import (
    BLOCK_BYTES,
    LONGEST_LINE_BYTES,
    NEWLINE,
    line_blocks,
    parse_rows,
)
from headsmith.text import as_name, shown, wide_encoding

LONGEST_HEADER_BYTES = 2**17
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    **{"char": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"},
    **{"uchar": "u1", "ushort": "u2", "uint": "u4", "float32": "f4", "float64": "f8"},
    **{f"{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)},
}

Columns = dict[str, np.ndarray]
"""By property. A list's items follow one another, and its lengths are under `NAME count`."""


class Property(NamedTuple):
    name: str
    dtype: np.dtype
    count_dtype: np.dtype | None
    """Only a list has one."""


@dataclass
class Element:
    name: str
    count: int
    properties: list[Property] = field(default_factory=list)


@dataclass
class Header:
    is_text: bool = False
    elements: list[Element] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)


def read_header(file: BinaryIO) -> tuple[Header, BinaryIO]:
    """And the file, at its first record."""
    start = file.read(LONGEST_HEADER_BYTES)
    if wide_encoding(start):
        file.seek(0)
        return read_header(io.BytesIO(b"".join(line_blocks(file))))
    end = re.search(rb"([\r\n]+)[ \t]*end_header[ \t]*(?:\1|\r?\n|\r)", start, re.IGNORECASE)
    if end is None or not re.match(rb"(?i)(\xef\xbb\xbf)?\s*ply\s", start):
        raise InputError("the file is cut off, damaged or not PLY: it has no whole header")
    file.seek(end.end())
    header, order = Header(), None
    for line in map(as_name, start[: end.start()].splitlines()):
        try:
            match line.lower().split():
                case ["format", name, *_]:
                    header.is_text, order = name == "ascii", _ORDERS[name]
                case ["comment" | "obj_info", _, *_]:
                    header.comments.append(line.split(None, 1)[1].strip())
                case ["element", name, count] if order and int(count) >= 0:
                    header.elements.append(Element(name, int(count)))
                case ["property", "list", count, item, name] if _TYPES[count][0] != "f":
                    dtypes = (np.dtype(f"{order}{_TYPES[kind]}") for kind in (item, count))
                    header.elements[-1].properties.append(Property(name, *dtypes))
                case ["property", item, name]:
                    properties = header.elements[-1].properties
                    properties.append(Property(name, np.dtype(f"{order}{_TYPES[item]}"), None))
                case ["element" | "property", *_]:
                    raise ValueError
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(f"the PLY header is damaged at {shown(line)}") from None
    return header, file


def read_records(file: BinaryIO, header: Header) -> Iterator[tuple[Element, Columns]]:
    """Each element's records, some thousands at a time."""
    text = _Text(file)
    for element in header.elements:
        left = element.count if element.properties else 0
        while left:
            columns, count = (
                text.records(element, left) if header.is_text else _binary(file, element, left)
            )
            if not count:
                raise InputError(
                    f"the file is cut off or damaged: it has {element.count - left} of its "
                    f"{element.count} {shown(element.name)} records"
                )
            left -= count
            yield element, columns


def _columns(
    element: Element,
    starts: np.ndarray,
    ends: np.ndarray,
    values: Callable[[np.dtype], np.ndarray],
    width: Callable[[np.dtype], int],
) -> Columns:
    """`values` gives the value at each place of a block, were it of some type."""
    columns, places = {}, starts
    damaged = InputError(f"the file is cut off or damaged among its {shown(element.name)} records")
    for name, dtype, count_dtype in element.properties:
        first = count_dtype or dtype
        if (places + width(first) > ends).any():
            raise damaged
        found, places = values(first)[places], places + width(first)
        if count_dtype is not None:
            if not ((found >= 0) & (found <= (ends - places) // width(dtype))).all():
                raise damaged
            counts = columns[f"{name} count"] = found.astype(np.int64)
            found = values(dtype)[ranges(places, counts, width(dtype))]
            places = places + counts * width(dtype)
        columns[name] = found
    return columns


class _Text:
    def __init__(self, file: BinaryIO) -> None:
        self._blocks, self._rest = line_blocks(file), b""

    def records(self, element: Element, most: int) -> tuple[Columns, int]:
        text = self._rest
        while not text.strip():
            if not (text := next(self._blocks, b"")):
                return {}, 0
            text = re.sub(rb"\n\s*\n", b"\n", text).lstrip()
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == NEWLINE)[:most] + 1
        text, self._rest = text[: ends[-1]], text[ends[-1] :]
        whole = all(one.dtype.kind != "f" for one in element.properties) and b"." not in text
        rows = parse_rows(text, np.int64 if whole else np.float64)
        starts = rows.firsts
        found = _columns(element, starts, starts + rows.counts, lambda _: rows.values, lambda _: 1)
        return found, len(starts)


def _binary(file: BinaryIO, element: Element, most: int) -> tuple[Columns, int]:
    place = file.tell()

    def values(dtype: np.dtype) -> np.ndarray:
        return np.ndarray(max(len(data) - dtype.itemsize + 1, 0), dtype, data, strides=1)

    for size in (BLOCK_BYTES, LONGEST_LINE_BYTES):
        file.seek(place)
        data = file.read(size)
        if len(bounds := _record_bounds(data, element, most, values)) > 1:
            file.seek(place + int(bounds[-1]))
            found = _columns(element, bounds[:-1], bounds[1:], values, lambda dtype: dtype.itemsize)
            return found, len(bounds) - 1
    return {}, 0


def _record_bounds(
    data: bytes, element: Element, most: int, values: Callable[[np.dtype], np.ndarray]
) -> np.ndarray:
    """Records are walked one by one only if their lists differ in length."""
    lists, gap = [], 0
    for _, dtype, count_dtype in element.properties:
        if count_dtype is None:
            gap += dtype.itemsize
            continue
        order = ">" if count_dtype.str[0] == ">" else "<"
        code = {1: "B", 2: "H", 4: "I", 8: "Q"}[count_dtype.itemsize]
        lists.append((gap, struct.Struct(order + code).unpack_from, count_dtype, dtype.itemsize))
        gap = 0

    def walk(count: int, lengths_at: list[int] | None = None) -> np.ndarray:
        bounds, place = [0], 0
        try:
            for _ in range(count):
                for before, unpack, count_dtype, item_bytes in lists:
                    place += before
                    if lengths_at is not None:
                        lengths_at.append(place)
                    place += count_dtype.itemsize + unpack(data, place)[0] * item_bytes
                place += gap
                if place > len(data):
                    break
                bounds.append(place)
        except (struct.error, OverflowError):
            pass
        return np.array(bounds)

    lengths_at: list[int] = []
    if len(first := walk(1, lengths_at)) < 2:
        return first
    bounds = np.arange(min(most, len(data) // first[1]) + 1) * first[1]
    for place, (_, _, count_dtype, _) in zip(lengths_at, lists, strict=True):
        if np.ptp(values(count_dtype)[bounds[:-1] + place]):
            return walk(most)
    return bounds
