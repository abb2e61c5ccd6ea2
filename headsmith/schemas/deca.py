"""How DECA is trained."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record, WithExtras
from headsmith.schemas.deca_detail import DetailTraining
from headsmith.schemas.training import LoopSettings

LANDMARK_SCORE = "Miss on the detected eyes, nose and lips, % of the outer eye distance"


class EncoderShape(WithExtras):
    """The size of the coarse encoder."""

    EXTRAS = ("traits",)

    backbone: Literal["small", "resnet50"] = "small"
    """`resnet50` starts from ImageNet's weights, which are fetched from the Hugging Face hub."""
    size_px: int = Field(96, ge=32, le=224, multiple_of=16)
    """Side of the crops that it sees."""
    width: int = Field(32, ge=4)
    """Channels of the small backbone's first layer."""
    landmark_features: int = Field(128, ge=0, le=512)
    """Principal components of the detected landmarks that it also gets. 0 is the paper's."""
    hidden: int = Field(512, ge=8)
    """Width of the layers between those inputs and the codes."""
    traits: bool = False
    """A branch for the skull's traits, which the rendered heads then have too."""


class RenderSet(Record):
    """Pictures of random heads, with the landmarks that the detector finds in them."""

    shards: int = Field(ge=0)
    heads_per_shard: int = Field(ge=1)
    """Each is drawn twice, in another pose, expression and light."""


class LossWeights(Record):
    """The defaults are the paper's (appendix B). A term of weight 0 is not computed."""

    landmark: float = Field(1.0, ge=0)
    eye_closure: float = Field(1.0, ge=0)
    photometric: float = Field(2.0, ge=0)
    identity: float = Field(0.2, ge=0)
    shape_consistency: float = Field(1.0, ge=0)
    """Of the four above once more, with the shape from another photo of the person."""
    regularisation: float = Field(1e-4, ge=0)
    """Of the squared shape, expression and albedo codes."""
    renders: float = Field(0.0, ge=0)
    """Of a millimetre's error against the known codes of a rendered head."""
    fits: float = Field(0.0, ge=0)
    """Of a millimetre's error against the optimiser's fit to all of a person's photos."""


class Stage(Record):
    """One run of the loop. Its `batch_size` counts people."""

    loop: LoopSettings
    photos_per_person: int = Field(ge=1)
    renders_per_person: int = Field(0, ge=0)
    weights: LossWeights = LossWeights()


class DecaTraining(Record):
    """All that decides DECA's weights, but for the photos and the head model."""

    most_photos: int = Field(16, ge=1)
    """Of each person. Those beyond are left out, evenly through the order of their names."""
    renders: RenderSet
    held_out_renders: RenderSet
    shape: EncoderShape = EncoderShape()
    pretraining: Stage
    coarse: Stage
    drawing_px: int = Field(ge=32, le=224)
    """Side of the pictures that the photometric and identity losses compare."""
    identity_features: str = Field("filters", min_length=1)
    """Of the identity loss: `filters`, ImageNet's `resnet18` or `resnet50`, or the path of a
    face-recognition ResNet-50 in safetensors."""
    detail: DetailTraining
    seed: int = Field(0, ge=0, lt=2**31)
    """Of the rendered heads."""
