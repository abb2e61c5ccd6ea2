"""Settings for fitting a head to photos and for baking its textures."""

from pydantic import Field

from headsmith.schemas.base import Record


class FitSettings(Record):
    """How shape, cameras and light are fitted."""

    landmark_iterations: int = Field(12, ge=1)
    """Steps of the landmark solver."""


class TextureSettings(Record):
    """How the albedo is baked."""

    size: int = Field(2048, ge=256, le=8192)
    """Side of the albedo and visibility maps, in pixels."""
