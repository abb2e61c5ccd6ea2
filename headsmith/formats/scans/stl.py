"""STL, binary and ASCII."""

import re
from typing import BinaryIO

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.scans import limits
from headsmith.formats.scans.contents import Contents
from headsmith.formats.scans.siblings import Siblings, size_of
from headsmith.formats.scans.text import line_blocks, parse_rows
from headsmith.formats.sources import SourceFile
from headsmith.text import wide_encoding

HEADER_BYTES = 84
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
FACETS_AT_ONCE = 2**16
LEAST_FACET_BYTES = 40


def dependencies(file: BinaryIO, siblings: Siblings) -> list[SourceFile]:
    count = int.from_bytes(file.read(HEADER_BYTES)[-4:], "little")
    if size_of(file) == HEADER_BYTES + count * FACET.itemsize:
        limits.check_size(count)
    return []


def read(file: BinaryIO, siblings: Siblings) -> Contents:
    start, size = file.read(1024), size_of(file)
    count = int.from_bytes(start[HEADER_BYTES - 4 : HEADER_BYTES], "little")
    # Binary files begin with "solid" too, but have a zero byte among their first few.
    text = start.decode(wide_encoding(start) or "utf-8-sig", "replace").lstrip().lower()
    is_text = text.startswith("solid") and "\0" not in text
    if is_text and size != HEADER_BYTES + count * FACET.itemsize:
        corners = _read_text(file, size)
    else:
        corners = _read_binary(file, size, count)
    return Contents(corners, np.arange(len(corners), dtype=np.int32).reshape(-1, 3))


def _read_binary(file: BinaryIO, size: int, count: int) -> np.ndarray:
    held = (size - HEADER_BYTES) // FACET.itemsize
    if held < count:
        limit = limits.MAX_TRIANGLES
        beyond = f", above the limit of {limit / 1e6:g} million" if count > limit else ""
        raise InputError(
            f"the file is cut off or damaged: it has room for {max(held, 0)} triangles, "
            f"and its header gives {count}{beyond}"
        )
    limits.check_size(count)
    file.seek(HEADER_BYTES)
    corners = np.empty((count, 3, 3), np.float32)
    for start in range(0, count, FACETS_AT_ONCE):
        part = corners[start : start + FACETS_AT_ONCE]
        part[:] = np.frombuffer(file.read(len(part) * FACET.itemsize), FACET)["corners"]
    return corners.reshape(-1, 3)


def _read_text(file: BinaryIO, size: int) -> np.ndarray:
    if size > LEAST_FACET_BYTES * limits.MAX_TRIANGLES:
        file.seek(0)
        count = 0
        for block in line_blocks(file):
            count += block.count(b"endloop") or block.count(b"ENDLOOP")
            limits.check_size(count)
    file.seek(0)
    blocks, end = [], b""
    for block in line_blocks(file):
        lines = re.findall(rb"vertex([ \t]+[-+.,\dni].*\n)", block.lower())
        rows = parse_rows(b"".join(lines))
        if (rows.counts != 3).any():
            raise InputError("the file is cut off or damaged: a vertex lacks a coordinate")
        blocks.append(rows.columns(0, 3))
        end = (end + block)[-4096:]
    corners = np.concatenate(blocks)
    if len(corners) % 3 or not re.search(rb"(?i)end ?solid", end):
        raise InputError("the file is cut off or damaged: a facet or the solid has no end")
    return corners
