"""How the skin of one patch is recovered, and what comes of it."""

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.skin import PARAMETER_NAMES, SkinParameters


class RecoverySettings(Record):
    """How a patch's parameters are found."""

    patch_mm: float = Field(16.0, ge=6, le=48)
    """Side of the patches to cut from a face. 16 mm hold about 300 pores."""
    mm_per_pixel: float = Field(0.125, ge=0.03, le=0.25)
    """Their resolution. The sharpest portraits resolve about this much."""
    min_confidence: float = Field(0.2, ge=0, le=1)
    """Below this a patch shows no pores, and is not optimised."""

    iterations: int = Field(12, ge=0, le=1000)
    """Steps of Adam. The paper takes 75, from no measured start."""
    learning_rate: float = Field(0.08, gt=0, le=1)
    """The first step, as a share of each parameter's range."""
    direction_weight: float = Field(10.0, ge=0)
    """Of Direction Distribution Similarity, as in the paper."""
    style_weight: float = Field(1.0, ge=0)
    """Of the style loss. The paper's 0.001 goes with VGG, whose features are far larger."""
    features: str = Field("filters", pattern=r"^(filters|[\w.]+:\w+)$")
    """The style loss's features: `filters`, a fixed bank that needs no download, or
    `module:function`, a function of yours that returns a feature extractor."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Decides where the simulated pores lie."""


class PatchSkin(SkinParameters):
    """The content of one patch's `skin.json`."""

    confidence: float = Field(ge=0, le=1)
    """How surely the patch shows pores. Flat patches and sensor noise stay under 0.2."""

    @property
    def parameters(self) -> SkinParameters:
        return SkinParameters(**{name: getattr(self, name) for name in PARAMETER_NAMES})
