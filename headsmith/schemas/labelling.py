"""How the landmark and normal networks are trained, and what they say of a photo."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from headsmith.schemas.base import Record
from headsmith.schemas.evaluation import Curves, Errors
from headsmith.schemas.head import Pixel
from headsmith.schemas.synth import SampleSettings
from headsmith.schemas.training import LoopSettings

DEPTHS = (10, 18, 50, 101)


class NetworkShape(Record):
    """The size of a ResNet, and of what it sees."""

    size: int = Field(ge=32, le=1024, multiple_of=32)
    """Side of the face's crop, in pixels."""
    depth: int = 18
    """10, 18, 50 or 101."""
    width: int = Field(64, ge=8, le=256, multiple_of=8)
    """Channels of the stem. The published ResNets have 64."""
    stages: int = Field(4, ge=2, le=4)

    @field_validator("depth")
    @classmethod
    def _known(cls, depth: int) -> int:
        if depth not in DEPTHS:
            raise ValueError(f"it must be one of {', '.join(map(str, DEPTHS))}")
        return depth


class LandmarkShape(NetworkShape):
    readout: Literal["heatmaps", "linear"] = "heatmaps"
    """Each point as the mean of a map of its own, or all from the pooled features at once."""


class Augmentation(Record):
    """The most that a training crop is changed."""

    shift: float = Field(0.06, ge=0, le=0.5)
    """As a share of its side."""
    zoom: float = Field(0.14, ge=0, le=1)
    """The logarithm of the factor."""
    turn_deg: float = Field(12.0, ge=0, le=180)
    stretch: float = Field(0.08, ge=0, le=1)
    """The logarithm of width over height. Not for normals, which it would falsify."""
    colour: float = Field(1.0, ge=0, le=2)
    """A factor on the changes of tone, colour, shading, sharpness and noise."""


class Translation(Record):
    """Real photos whose labels the 68 points are to follow. The network never trains on them."""

    folder: str | None = Field(None, min_length=1)
    """Photos, each beside a point file of the same name. A subfolder is one person."""
    points: list[tuple[Annotated[int, Field(ge=0, lt=68)], Annotated[int, Field(ge=0)]]] = []
    """For labels of another scheme: pairs of an iBUG number and the labels' own."""


class LabelTraining(Record):
    """What the two networks' plans share."""

    count: int = Field(ge=2, le=10_000_000)
    """Images to synthesise if there is no SRC. A tenth of their people are held out."""
    samples: SampleSettings
    """Of those images."""
    network: NetworkShape
    imagenet: bool = False
    """Start the ResNet from its published weights, which have seen real photos."""
    augmentation: Augmentation = Augmentation()
    loop: LoopSettings
    seed: int = Field(0, ge=0, lt=2**31)
    """Of the synthesised images."""


class LandmarkTraining(LabelTraining):
    network: LandmarkShape
    translation: Translation = Translation()


class FaceLabels(Record):
    """In pixels of the upright photo, with their centres at whole numbers."""

    landmarks_2d: list[Pixel]
    """68 points in iBUG order."""
    dense_2d: list[Pixel]
    """In the order of `synth`'s."""


class PhotoLabels(FaceLabels):
    """`KEY.json` of `headsmith label`. Its own points are the largest face's."""

    format_version: Literal[1] = 1
    input: str
    model: str
    other_faces: list[FaceLabels]


class NormalReport(Record):
    """`normals.json` of `headsmith evaluate normals`. Figures are by row, over all pixels."""

    format_version: Literal[1] = 1
    angle_deg: dict[str, Errors]
    percent_within: dict[str, dict[float, float]]
    """By the limit in degrees."""
    coverage_percent: float
    """Of the labelled pixels, those that have a prediction."""
    curves: Curves
    results: dict[str, float]
    """Each picture's mean angle."""
    set_aside: dict[str, str]
