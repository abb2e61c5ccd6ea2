"""A head fitted to photos: the content of `head.json`."""

from typing import Literal

from headsmith.schemas.base import Record

Pixel = tuple[float, float]
Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]


class ViewCamera(Record):
    """An OpenCV camera: `K @ (R @ point + t)` is a pixel of the full-size, upright photo."""

    K: Matrix
    R: Matrix
    t: Vector
    """Millimetres."""
    width: int
    height: int
    focal_source: Literal["exif", "estimated"]


class Gaze(Record):
    """Where the eyes look, relative to the head."""

    yaw_deg: float
    """Positive towards the subject's left."""
    pitch_deg: float
    """Positive upwards."""


class ViewFit(Record):
    """What belongs to one photo."""

    input: str = ""
    """The photo's name. Empty in the store, so that a renamed photo is not computed again."""
    camera: ViewCamera
    expression: dict[str, float]
    gaze: Gaze
    light: list[Vector]
    """Nine spherical-harmonic coefficients of linear RGB radiance, in the model's frame."""
    landmarks_2d: list[Pixel]
    landmark_error: float
    """Mean distance from the detected landmarks, as a share of the outer eye distance."""
    weight: float = 1.0
    """How far this photo counted towards the shared shape and texture, from 0 to 1."""


class QualityFlag(Record):
    """One reason to trust a head less."""

    code: str
    reason: str


class Quality(Record):
    """How far a head can be trusted."""

    ok: bool
    """False if the fit is poor; `flags` then says why."""
    flags: list[QualityFlag]
    notes: list[QualityFlag] = []
    """What is worth knowing about a fit without making it poor."""
    measures: dict[str, float] = {}


class HeadFit(Record):
    """One identity, seen in one or more photos."""

    format_version: Literal[1] = 1
    model: str
    identity: list[float]
    """Coefficients of the model's identity basis, in standard deviations."""
    landmarks_3d: list[Vector]
    """The 68 iBUG landmarks on the neutral head, in millimetres."""
    quality: Quality
    views: list[ViewFit]
    method: Literal["fit", "deca"] = "fit"
    """Whether the optimiser or DECA's encoder gave the shape and the expressions."""
