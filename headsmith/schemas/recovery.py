"""How the skin of one patch is recovered, and what comes of it."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.skin import PARAMETER_NAMES, SkinParameters


class RecoverySettings(Record):
    """How a patch's parameters are found."""

    min_confidence: float = Field(0.2, ge=0, le=1)
    """Below this a patch shows no pores, and gets the prior's parameters."""
    iterations: int = Field(6, ge=0, le=1000)
    """Steps of Adam. The paper takes 75, from no measured start."""
    learning_rate: float = Field(0.7, gt=0, le=10)
    """The first step, in units of the error that each parameter's start is expected to have."""
    direction_weight: float = Field(10.0, ge=0)
    """Of Direction Distribution Similarity, as in the paper."""
    style_weight: float = Field(20.0, ge=0)
    """Of the style loss. The paper's 0.001 goes with VGG, whose features are far larger."""
    start_weight: float = Field(0.002, ge=0)
    """Of the pull towards the start, which holds the parameters that a photo hardly shows."""
    features: str = Field("filters", pattern=r"^(filters|[\w.]+:\w+)$")
    """The style loss's features: `filters`, a fixed bank that needs no download, or
    `module:function`, a function of yours that returns a feature extractor."""
    weights: str | None = Field(None, min_length=1)
    """A `flex.safetensors` from `train flex`, or its folder, as a path or URL; a version from
    `models ls`; or `shipped`. By default the promoted version, and else the shipped one."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Decides where the simulated pores lie."""


class PatchSkin(SkinParameters):
    """What was found in one patch."""

    confidence: float = Field(ge=0, le=1)
    """How surely the patch shows pores. Flat patches and sensor noise stay under 0.2."""
    source: Literal["measured", "prior"]
    """With `prior`, the parameters are an ordinary cheek's, and say nothing of this patch."""

    @property
    def parameters(self) -> SkinParameters:
        return SkinParameters(**{name: getattr(self, name) for name in PARAMETER_NAMES})
