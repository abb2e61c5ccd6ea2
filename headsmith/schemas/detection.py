"""Faces found in a photo, and the settings of the search."""

import math
from typing import Annotated

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.head import Pixel

Iris = Annotated[list[Pixel], Field(min_length=5, max_length=5)]
"""The centre, then four points on the rim: towards the subject's left, up, right and down."""


class DetectionSettings(Record):
    """How faces are searched for, and how their landmarks are checked."""

    min_face_px: float = Field(32, ge=16)
    """The search goes down to faces of this size. Its time grows with the inverse square."""

    min_share_of_photo: float = Field(1 / 150, ge=0, le=1)
    """Nor does it go below this share of the root of the photo's area, which bounds the time.
    The default takes effect from 23 megapixels on."""

    min_share_of_largest: float = Field(1 / 16, ge=0, le=1)
    """Nor below this share of the largest face, so that a portrait is not combed for specks."""

    candidate_score: float = Field(0.3, gt=0, lt=1)
    """Detections from this score on get a closer look. Small and turned faces start this low."""

    min_score: float = Field(0.79, gt=0, lt=1)
    """A face needs this `Face.score`. The most human-looking animals stay just below."""

    crop_pairs: int = Field(6, ge=1, le=64)
    """Landmarks are the mean over this many jittered crops and their mirror images."""

    max_disagreement: float = Field(0.1, gt=0)
    """A face is unreliable from this `Face.disagreement` on (Feng et al. 2021, appendix B)."""

    max_yaw_deg: float = Field(52, gt=0, le=90)
    """A face turned further is unreliable. The landmark network reads a full profile as about 60
    degrees and a three-quarter view as about 38."""

    min_presence: float = 10.0
    """A face is unreliable below these log-odds from the landmark network. Clear ones get 20."""


class Face(Record):
    """One face. Right and left are the subject's.

    Points are pixels of the full-size upright photo; (0, 0) is the centre of the top-left one.
    """

    landmarks: list[Pixel] = Field(min_length=468, max_length=468)
    """In MediaPipe's order."""

    irises: tuple[Iris, Iris]
    """The right iris, then the left."""

    score: float = Field(ge=0, le=1)
    """How sure the two detectors and the landmark network are, together, that this is a face."""

    disagreement: float = Field(ge=0)
    """The furthest that a landmark moves when the crop shifts by 5%, as a share of face size."""

    reliable: bool
    """Whether the landmarks passed that check, on a face that is clear and not in profile."""

    doubt: str | None = None
    """Why not, in words for the user."""

    @property
    def size_px(self) -> float:
        """From the top of the forehead to the chin, or from cheek to cheek if that is longer."""
        forehead, chin, right, left = (self.landmarks[index] for index in (10, 152, 234, 454))
        return max(math.dist(forehead, chin), math.dist(right, left))
