"""How models are trained, and what a run gives back."""

from typing import Literal, Self

from pydantic import Field, model_validator

from headsmith.schemas.base import Record

Preset = Literal["tiny", "cpu", "paper"]

RUNS_PER_EXAMPLE = 8
"""An example for the wrinkle network is this many runs of the simulator on one graph."""
PATCHES_PER_GROUP = 8
"""This many of the detector's photos are made together, at one size."""


class LoopSettings(Record):
    """One run of the training loop, with Adam."""

    steps: int = Field(ge=1)
    batch_size: int = Field(ge=1)
    """Examples a step over all devices, rounded up to a multiple of their number."""
    learning_rate: float = Field(gt=0)
    schedule: Literal["constant", "cosine"] = "cosine"
    """`cosine` rises over the first 3% of the steps, and then falls to 0."""
    weight_decay: float = Field(0.0, ge=0)
    """Decoupled, as in AdamW."""
    max_gradient_norm: float = Field(1.0, gt=0)
    precision: Literal["auto", "fp32", "bf16", "fp16"] = "auto"
    """`auto` is bf16 where the hardware has it, and else fp16 on CUDA and fp32 on the CPU."""
    seed: int = Field(0, ge=0, lt=2**31)


class WrinkleShape(Record):
    """The size of the neural wrinkle simulation."""

    width: int = Field(16, ge=16, multiple_of=16)
    """Of each latent."""
    iterations: int = Field(7, ge=1)


class DetectorShape(Record):
    """The size of the pore detector."""

    width: int = Field(64, ge=1)
    """Channels of its blocks."""
    blocks: int = Field(4, ge=1)


class WrinkleSet(Record):
    """Runs of the reference simulator. A shard is one graph."""

    graphs: int = Field(ge=1)
    runs_per_graph: int = Field(ge=RUNS_PER_EXAMPLE, multiple_of=RUNS_PER_EXAMPLE)
    side: float = Field(ge=2)
    """Of a graph, in pore distances."""


class PatchSet(Record):
    """Simulated photographs of skin."""

    shards: int = Field(ge=1)
    patches_per_shard: int = Field(ge=PATCHES_PER_GROUP, multiple_of=PATCHES_PER_GROUP)
    least_size: int = Field(ge=32)
    most_size: int = Field(ge=32)
    """A patch's side in pixels is drawn between these."""

    @model_validator(mode="after")
    def _sizes_in_order(self) -> Self:
        if self.least_size > self.most_size:
            raise ValueError("least_size is above most_size")
        return self


class WrinkleTraining(Record):
    data: WrinkleSet
    held_out: WrinkleSet
    shape: WrinkleShape = WrinkleShape()
    loop: LoopSettings
    picture_size: int = Field(ge=32)
    """Side of the drawings that the image and perceptual terms compare, in pixels."""
    features: Literal["filters", "resnet18"] = "filters"
    """Of the perceptual term: image derivatives, or a ResNet-18 from the Hugging Face hub."""


class DetectorTraining(Record):
    data: PatchSet
    held_out: PatchSet
    shape: DetectorShape = DetectorShape()
    loop: LoopSettings


class FlexTraining(Record):
    """All that decides FLEX's weights."""

    wrinkles: WrinkleTraining
    detector: DetectorTraining
    seed: int = Field(0, ge=0, lt=2**31)
    """Of both synthetic sets."""


class Score(Record):
    """An error on held-out data, beside that of a method which learns nothing."""

    name: str
    value: float
    baseline: float
    baseline_name: str


class TrainedModel(Record):
    """What a run of `train` made."""

    kind: str
    key: str
    """Of the model's artifact."""
    folder: str
    """Holds the weights and the model card."""
    logs: str
    """For TensorBoard."""
    scores: list[Score]
    cached: bool
    """Nothing had to be computed."""
