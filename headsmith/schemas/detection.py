"""Faces found in a photo, and the settings of the search."""

import math
from typing import Annotated

from pydantic import Field

from headsmith.schemas.base import Record

Pixel = tuple[float, float]
"""x, y in the full-size upright photo; (0, 0) is the centre of the top-left pixel."""

Iris = Annotated[list[Pixel], Field(min_length=5, max_length=5)]
"""The centre, then four points on the rim."""


class DetectionSettings(Record):
    """How faces are searched for, and how their landmarks are checked."""

    max_disagreement: float = Field(0.1, gt=0)
    """A face is unreliable from this `Face.disagreement` on (Feng et al. 2021, appendix B)."""


class Face(Record):
    """One face. Right and left are the subject's."""

    landmarks: list[Pixel] = Field(min_length=468, max_length=468)
    """In MediaPipe's order."""

    irises: tuple[Iris, Iris]
    """The right iris, then the left."""

    score: float = Field(ge=0, le=1)
    """The detector's confidence that this is a face."""

    disagreement: float = Field(ge=0)
    """The furthest that a landmark moves when the crop shifts by 5%, as a share of face size."""

    reliable: bool
    """Whether the landmarks passed their checks."""

    @property
    def size_px(self) -> float:
        """From the top of the forehead to the chin, or from cheek to cheek if that is longer."""
        forehead, chin, right, left = (self.landmarks[index] for index in (10, 152, 234, 454))
        return max(math.dist(forehead, chin), math.dist(right, left))
