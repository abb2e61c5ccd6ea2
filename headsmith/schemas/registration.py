"""Settings for registering a scan, and what a registration found."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record

Point = tuple[float, float, float]
LandmarkSource = Literal["colour", "shape", "user"]
Unit = Literal["um", "mm", "cm", "in", "m", "given", "estimated"]


class RegistrationSettings(Record):
    """How the head model is laid on a scan."""

    mm_per_unit: float | None = Field(None, gt=0)
    """The length of the scan's unit, if you know it. Otherwise the head's size tells."""
    unit_tolerance: float = Field(0.2, ge=0, lt=0.4)
    """A common unit is taken when it gives the head a size within this share of the usual."""
    stiffness: float = Field(1.0, gt=0)
    """A factor on the mesh's resistance to bending. Raise it for very noisy scans."""
    match_mm: float = Field(1.5, gt=0)
    """A vertex counts as matched when the scan's surface is this near, and faces the same way."""
    seed: int = Field(0, ge=0)
    """Of the points that are drawn on the scan."""


class Distances(Record):
    """From the scan to the registered mesh, in millimetres.

    Over all of the scan that is visible within 80 mm of the middle of the nose.
    """

    median: float
    mean: float
    p95: float


class RegistrationSummary(Record):
    """All of a registration but its mesh."""

    model: str
    to_scan: list[list[float]]
    """4 x 4: the similarity from the model's frame, in millimetres, to the scan's own."""
    mm_per_unit: float
    unit: Unit
    """A common unit that fits the head's size; `given` in the settings; or `estimated` by taking
    the head to be of the usual size, which is a guess good to about 5%."""
    size: float
    """The model's fit is `size * model.vertices(identity, expression)`."""
    identity: list[float]
    expression: dict[str, float]
    landmarks_3d: list[Point]
    """iBUG's 68 on the registered mesh, in the scan's frame and units."""
    landmark_source: LandmarkSource
    """What guided the fit: detection on coloured or on bare renders, or the user's own points."""
    distance_mm: Distances
    coverage: float
    """The share of the face's area that found a match. Holes and hair lower it."""
    warnings: list[str] = []
