"""Text files of any size and encoding, and the numbers in them, a block at a time."""

import codecs
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from jaxtyping import Int

from headsmith.errors import InputError
from headsmith.text import as_name, shown, wide_encoding

BLOCK_BYTES = 2**20
"""Small enough for a block's temporary arrays to stay in the processor's cache."""
LONGEST_LINE_BYTES = 2**24
NEWLINE, SPACE = b"\n "


def line_blocks(file: BinaryIO) -> Iterator[bytes]:
    """The rest of a file as whole lines that end in a line feed, with wide text made UTF-8."""
    data = file.read(BLOCK_BYTES)
    wide = wide_encoding(data)
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
    data, rest = data.removeprefix(codecs.BOM_UTF8), b""
    while data:
        data = rest + (decoder.decode(data).encode() if decoder else data)
        if b"\0" in data:
            # ZBrush ends its files with a zero byte.
            if data.count(b"\0") > 1:
                raise InputError("the file is damaged: it holds binary data where text should be")
            data = data.replace(b"\0", b" ")
        end = 1 + max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1))
        if end:
            yield _with_line_feeds(data[:end])
        rest, data = data[end:], file.read(BLOCK_BYTES)
        if len(rest) > LONGEST_LINE_BYTES:
            raise InputError("the file is damaged: a line has no end")
    if rest:
        yield _with_line_feeds(rest.rstrip(b"\x1a") + b"\n")


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


@dataclass(frozen=True, eq=False)
class Rows:
    """The numbers on some lines."""

    values: np.ndarray
    places: Int[np.ndarray, " value"]
    """Where each begins in the text."""
    counts: Int[np.ndarray, " line"]

    @property
    def firsts(self) -> Int[np.ndarray, " line"]:
        """The index of each line's first value."""
        return np.cumsum(self.counts) - self.counts

    def columns(self, start: int, stop: int, missing: float = np.nan) -> np.ndarray:
        if len(self.counts) and stop <= self.counts.min() == self.counts.max():
            return self.values.reshape(len(self.counts), -1)[:, start:stop]
        wanted = np.arange(start, stop)
        found = np.append(self.values, missing).take(self.firsts[:, None] + wanted, mode="clip")
        return np.where(wanted < self.counts[:, None], found, missing)


def parse_rows(text: bytes, dtype: type = np.float64) -> Rows:
    """Lines of nothing but numbers. A comma is a decimal one. Raises `InputError`."""
    codes = np.frombuffer(text, np.uint8)
    inked = codes > SPACE
    inked[1:] &= codes[:-1] <= SPACE
    places = np.flatnonzero(inked)
    counts = np.diff(np.searchsorted(places, np.flatnonzero(codes == NEWLINE)), prepend=0)
    values = _numbers(text.replace(b",", b"."), dtype) if len(places) else np.empty(0, dtype)
    if values is None or len(values) != len(places):
        for word in text.split():
            value = _numbers(word.replace(b",", b"."), dtype)
            if value is None or len(value) != 1:
                break
        raise InputError(f"the file is damaged: {shown(as_name(word), 40)} should be a number")
    return Rows(values, places, counts)


def _numbers(text: bytes, dtype: type) -> np.ndarray | None:
    # Before 2.3, numpy only warns of text that it cannot read.
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        try:
            return np.fromstring(text, dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            return None
