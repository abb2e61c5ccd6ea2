"""Settings of `train head`."""

from pydantic import Field

from headsmith.schemas.base import Record


class ShapeSettings(Record):
    """How identities are learned from scans."""

    start_people: float = Field(30.0, gt=0)
    """The starting model's prior counts as this many people, so a few scans forbid nobody."""
    new_components: int = Field(20, ge=0, le=200)
    """Principal components of what the starting basis cannot express, added to that basis."""
    expression_components: int = Field(30, ge=0, le=200)
    """Of the differences between a person's expressions and their neutral face."""
    mirror: bool = True
    """Count each identity's mirror image too, if the model is symmetric."""
    surface_mm: float = Field(0.4, gt=0)
    """How far a registered vertex may lie from the model, across the surface."""
    slide_mm: float = Field(2.0, gt=0)
    """The same along smooth skin, where a registration can only guess."""
    feature_slide_mm: float = Field(0.6, gt=0)
    """The same along lids and lips."""
