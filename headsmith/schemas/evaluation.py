"""What `headsmith evaluate` found: the content of `shape.json` and `landmarks.json`."""

from typing import Literal

from headsmith.schemas.base import Record

PREDICTED = "predicted"
"""The row of the user's own results. The others are baselines."""


class Errors(Record):
    median: float
    mean: float
    deviation: float


class Curves(Record):
    """For each row, the percentage of errors that are no larger than each limit."""

    limits: list[float]
    percent: dict[str, list[float]]


class ShapeResult(Record):
    """One mesh against one scan."""

    prediction: str
    scan: str
    scan_landmarks: Literal["given", "detected"]
    mm_per_unit: float
    """Of the scan."""
    distance_mm: Errors


class ShapeReport(Record):
    format_version: Literal[1] = 1
    metrical: bool
    distance_mm: dict[str, Errors]
    """By row, over all points of all pairs together."""
    challenges: dict[str, Errors]
    """The predictions in each of NoW's four challenge folders, if they lie in such."""
    curves: Curves
    results: list[ShapeResult]
    set_aside: dict[str, str]
    """What could not be scored, and why."""
    notes: list[str]


class LandmarkErrors(Record):
    """In percent; null where the labels do not allow it."""

    nme: Errors
    failure_rate: float
    eyelid_error: float | None
    eye_opening_error: float | None


class LandmarkReport(Record):
    format_version: Literal[1] = 1
    errors: dict[str, LandmarkErrors]
    """By row."""
    curves: Curves
    results: dict[str, float]
    """Each labelled face's NME."""
    set_aside: dict[str, str]
