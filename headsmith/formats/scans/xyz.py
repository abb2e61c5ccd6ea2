"""Point clouds as text, a point a line: XYZ, PTS, ASC and their kin."""

import re
from typing import BinaryIO

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.scans import limits
from headsmith.formats.scans.contents import Contents, colour_bytes
from headsmith.formats.scans.siblings import Siblings, size_of
from headsmith.formats.scans.text import line_blocks, parse_rows

LEAST_POINT_BYTES = 6
MOST_HEADER_LINES = 100

_NUMBER = rb"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan|inf)"
_POINT = re.compile(rb'(?im)^[ \t"]*%b(?:[ \t,;|"]+%b){2,}[ \t,;|"]*$' % (_NUMBER, _NUMBER))
_DECIMAL = rb"-?\d+\.\d+"
_COMMENT = re.compile(rb"(?:#|//).*")
_BLANKED = bytes.maketrans(b';|"', b"   ")


def read(file: BinaryIO, siblings: Siblings) -> Contents:
    if size_of(file) > LEAST_POINT_BYTES * limits.MAX_POINTS:
        lines = 0
        for block in line_blocks(file):
            lines += block.count(b"\n")
            limits.check_size(0, lines - MOST_HEADER_LINES)
        file.seek(0)
    table = _table(file)
    contents = Contents(table[:, :3])
    extra = table[:, 3:]
    for start in range(extra.shape[1] - 2):
        if np.mean(np.abs(np.linalg.norm(extra[:, start : start + 3], axis=1) - 1) < 0.02) > 0.9:
            contents.normals = extra[:, start : start + 3]
            extra = np.delete(extra, np.s_[start : start + 3], axis=1)
            break
    if extra.shape[1] >= 3:
        # Of four, the first is the intensity, as in PTS, unless the last is a constant alpha.
        has_intensity = extra.shape[1] == 4 and np.ptp(extra[:, 3]) > 0
        colours = extra[:, 1:4] if has_intensity else extra[:, :3]
        contents.colours = colour_bytes(colours) if colours.min() >= 0 else None
    return contents


def _table(file: BinaryIO) -> np.ndarray:
    """A line with a single number gives the count of the points after it."""
    blocks: list[np.ndarray] = []
    commas_separate, promised, header, order = (
        None,
        0,
        b"",
        _axis_order(next(line_blocks(file), b"")),
    )
    file.seek(0)
    for block in line_blocks(file):
        block = _COMMENT.sub(b"", block) if b"#" in block or b"/" in block else block
        if commas_separate is None:
            if (first := _POINT.search(block)) is None:
                header = (header + block)[-4096:]
                continue
            header, block = header + block[: first.start()], block[first.start() :]
            if re.search(rb"(?m)[\s,;]%b[ \t,;]+%b[ \t]*\n\Z" % (_DECIMAL, _DECIMAL), header):
                raise InputError("the file is damaged: its first point is not all numbers")
            promised = sum(map(int, re.findall(rb"(?m)^\s*(\d{1,12})\s*$", header)))
            words = first[0].translate(_BLANKED).split()
            commas_separate = len(words) < 3 or b"." in first[0] or words[0].endswith(b",")
        block = block.translate(_BLANKED)
        rows = parse_rows(block.replace(b",", b" ") if commas_separate else block)
        widths = rows.counts[rows.counts > 1]
        width = blocks[0].shape[1] if blocks else widths[0]
        if width < 3 or (widths != width).any():
            raise InputError("the file is cut off or damaged: its lines differ in length")
        blocks.append(rows.values[np.repeat(rows.counts > 1, rows.counts)].reshape(-1, width))
    if not blocks:
        raise InputError(
            "the file holds no points: no line is three or more numbers, and nothing else"
        )
    table = np.concatenate(blocks)
    if len(table) < promised:
        raise InputError(f"the file is cut off: it has {len(table)} of its {promised} points")
    table[:, :3] = table[:, order]
    return table


def _axis_order(start: bytes) -> list[int]:
    """Of the first three columns, if a heading names them."""
    heading = re.search(rb"(?im)^\W*([xyz])\W+([xyz])\W+([xyz])\b", start[:4096])
    axes = b"".join(heading.groups()).lower() if heading else b""
    return [axes.index(axis) for axis in b"xyz"] if len(set(axes)) == 3 else [0, 1, 2]
