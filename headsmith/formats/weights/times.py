"""A table's column of times: seconds, milliseconds, frame numbers, clock times or timecodes."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.weights.clip import USUAL_FPS
from headsmith.formats.weights.names import folded
from headsmith.text import number

SECONDS = re.compile(r"timecode|(t|time|timestamp)(in)?(s|secs?|seconds)?|secs?|seconds")
MILLISECONDS = re.compile(r"(t|time|timestamp)?(in)?(ms|milliseconds)")
FRAMES = re.compile(r"frames?(number|no|index|id)?")
TIMECODE = re.compile(r"(\d+):(\d\d):(\d\d)[:;](\d+(?:[.,]\d*)?)")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d*)?)")
TIMECODE_RATES = (24, 25, 30, 50, 60, 120, 240)
LIVE_LINK_FPS = 60
DAY_S = 86_400


def time_columns(header: Sequence[str]) -> list[int]:
    """Those that tell the time, the most exact first."""
    return [
        column
        for pattern in (SECONDS, MILLISECONDS, FRAMES)
        for column, name in enumerate(header)
        if pattern.fullmatch(folded(name))
    ]


def seconds(
    name: str, cells: Sequence[str], places: Sequence[str], fps: float | None
) -> Float[np.ndarray, " frame"]:
    """From 0. `places` says where each cell is, for messages."""
    pattern = next((p for p in (TIMECODE, CLOCK) if p.fullmatch(cells[0])), None)
    parsed = []
    for cell, place in zip(cells, places, strict=True):
        match = pattern.fullmatch(cell) if pattern else None
        parts = [number(part) for part in match.groups("0")] if match else [number(cell)]
        if None in parts or (pattern and not match):
            raise InputError(f"{place}: {name} is {cell[:40]!r}, which is not a time")
        parsed.append(parts)
    values = np.array(parsed, dtype=float)
    if pattern:
        times = values[:, :3] @ [3600, 60, 1]
        if pattern is TIMECODE:
            times = times + values[:, 3] / (fps or _timecode_rate(times, values[:, 3]))
        times[1:] += DAY_S * np.cumsum(np.diff(times) < -DAY_S / 2)
    elif FRAMES.fullmatch(folded(name)):
        times = values[:, 0] / (fps or USUAL_FPS)
    else:
        times = values[:, 0] / (1000 if MILLISECONDS.fullmatch(folded(name)) else 1)
    if len(backwards := np.flatnonzero(np.diff(times) < 0)):
        row = backwards[0] + 1
        raise InputError(f"{places[row]}: {name} goes back from {cells[row - 1]} to {cells[row]}")
    return times - times[0]


def _timecode_rate(whole_s: np.ndarray, frames: np.ndarray) -> float:
    """The frames' count starts again each second, which shows the rate once a second has passed."""
    least = int(frames.max()) + 1
    if whole_s[0] == whole_s[-1]:
        least = max(least, LIVE_LINK_FPS)
    return next((rate for rate in TIMECODE_RATES if rate >= least), least)
