"""How the GAN is trained and judged."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from headsmith.schemas.base import Record
from headsmith.schemas.training import LoopSettings

GeometryMethod = Literal["random", "nearest", "likelihood", "least_squares", "gan", "mean"]

WEIGHTS = "gan.safetensors"
COPIES = "share of copies"
"""How the names of the scores end that can keep a generator from being promoted."""
FIRST_SIZE = 8
"""The side of the picture that growth starts from."""


def _power_of_two(size: int) -> int:
    if size.bit_count() != 1:
        raise ValueError("it must be a power of two")
    return size


Side = Annotated[int, Field(ge=16, le=2048), AfterValidator(_power_of_two)]


class WholeShape(Record):
    """The levels that make and judge a whole picture."""

    size: Side
    latent: int = Field(32, ge=2)
    linear_rank: int = Field(12, ge=0)
    """This many of the latent's entries also add the data's leading principal components, so that
    a short run starts varied and cannot collapse. Few pictures leave some of them empty."""
    most_channels: int = Field(64, ge=8)
    least_channels: int = Field(16, ge=8)
    channel_budget: int = Field(1024, ge=8)
    """Over a level's side, its channels, within the two limits."""

    @model_validator(mode="after")
    def _rank_within_latent(self) -> Self:
        if self.linear_rank > self.latent:
            raise ValueError("linear_rank is above latent")
        return self

    @property
    def sizes(self) -> list[int]:
        """Of the levels, from coarse to fine."""
        return [FIRST_SIZE << n for n in range((self.size // FIRST_SIZE).bit_length())]

    def channels(self, size: int) -> int:
        return max(self.least_channels, min(self.most_channels, self.channel_budget // size))


class FineShape(Record):
    """The levels that go on from the whole picture, and are trained on windows of it."""

    size: Side
    """Of the finished texture. If the whole levels reach it, there are no fine ones."""
    channels: int = Field(16, ge=8)
    """Of the last level. The others have twice as many."""


class GanTuning(Record):
    loop: LoopSettings
    growth_share: float = Field(0.3, gt=0, lt=1)
    """Of the steps, those before the last level is added."""
    masks: bool = True
    """Without them, damage is learned."""
    gradient_penalty: float = Field(1.0, ge=0)
    """The weight of R1, on real pictures."""
    average_steps: int = Field(150, ge=1)
    """The half-life of the averaged generator."""


class WholeTraining(GanTuning):
    shape: WholeShape
    augment: float = Field(1.0, ge=0, le=1)
    """The chance of each differentiable augmentation: colour, shift and cut-out."""


class FineTraining(GanTuning):
    shape: FineShape
    window: int = Field(48, ge=16, multiple_of=8)
    """The side of what the discriminator sees, in texels of the newest level."""
    likeness: float = Field(4.0, ge=0)
    """The weight of the distance between a real window and the one made from its coarse copy."""


class MatchingSettings(Record):
    """The linear models that give a texture its geometry. Few people lower the ranks."""

    texture_rank: int = Field(ge=1)
    geometry_rank: int = Field(ge=1)
    group: int = Field(1, ge=1)
    """`nearest` keeps the means of groups of at least this many people. At 1, as in the paper, the
    weights hold each person's shape."""


class GanEvaluation(Record):
    size: Side = 256
    """Every version's textures are compared at this side, so that a coarse one cannot win."""
    samples: int = Field(ge=8)
    """Drawn from each model."""
    patches: int = Field(16384, ge=64)
    """For the sliced Wasserstein distance, at each level."""
    pca_rank: int = Field(200, ge=1)
    """Of the PCA model that the GAN is set beside, or one less than the training faces."""


class GanTraining(Record):
    """All that decides the GAN's weights, beside the data."""

    texture: WholeTraining
    fine: FineTraining
    geometry: WholeTraining
    matching: MatchingSettings
    evaluation: GanEvaluation
    mirror: bool = True
    """Train on mirror images too, if the head model's UV map is symmetric."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Of the tones' mixture and of the evaluation's draws."""

    @model_validator(mode="after")
    def _sizes_in_order(self) -> Self:
        if self.fine.shape.size < self.texture.shape.size:
            raise ValueError("fine.shape.size is below texture.shape.size")
        if self.fine.window % (self.fine.shape.size // self.texture.shape.size):
            raise ValueError("fine.window must span whole texels of texture.shape.size")
        return self
