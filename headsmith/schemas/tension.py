"""Settings for mesh tension and wrinkle maps, and the content of `wrinkles.json`."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record


class TensionSettings(Record):
    """How a mesh's tension is scaled and spread (Raman et al. 2022, section 4.1)."""

    strength: float = Field(1.0, ge=0, le=1000)
    """A factor on the tension. At 0 no wrinkle map shows."""
    bias: float = Field(0.0, ge=-10, le=10)
    """Added to the tension: more than 0 favours compression, less favours expansion."""
    compression_spread: int = Field(3, ge=-64, le=64)
    """Rings of vertices by which compression is dilated or, if negative, eroded."""
    expansion_spread: int = Field(3, ge=-64, le=64)
    """The same for expansion."""
    selective: bool = True
    """A wrinkle shows only as far as the skin also moves the way it did when the wrinkle was seen.
    Without this, as in the paper, any strain of the same sign brings it out."""


class CleaningSettings(Record):
    """How hair and sensor noise are kept out of an expression scan's maps."""

    noticeable_colour: float = Field(8.0, gt=0)
    """In sRGB levels. A smaller difference between raw and cleaned neutral is no artefact."""
    noticeable_mm: float = Field(0.15, gt=0)
    """The same for displacement."""
    margin: float = Field(0.004, ge=0, le=0.05)
    """Around artefacts and holes, the width that is left out too, as a share of the map's side."""


class PhotoSortingSettings(Record):
    """How a person's photos are sorted by how far their fitted expressions move the face."""

    calm_mm: float = Field(1.0, gt=0)
    """If even the calmest photo moves the face further, there is no neutral photo."""
    expressive_mm: float = Field(0.45, gt=0)
    """A photo that moves it this much more than the calmest one shows an expression."""
    max_expressions: int = Field(8, ge=1)
    """At most this many different expressions go into the maps: the most trusted."""


class WrinkleMapSettings(Record):
    """How a person's expressions become compressed and expanded wrinkle maps."""

    enabled: bool = True
    """With `by_person`: take the neutral maps from the neutral photos, and make wrinkle maps from
    the others."""
    temperature: float = Field(0.005, gt=0)
    """Of the softmax: an expression with this much more tension counts e times as much."""
    least_tension: float = Field(0.015, gt=0)
    """No wrinkle shows in full below this tension, however slight its own expression's was."""
    tension: TensionSettings = TensionSettings()
    cleaning: CleaningSettings = CleaningSettings()
    sorting: PhotoSortingSettings = PhotoSortingSettings()


class SortedViews(Record):
    """Indices into a fit's views, the most trusted first."""

    neutral: list[int] = []
    """Empty if no photo is calm enough."""
    expressions: list[list[int]] = []


class WrinkleRecord(Record):
    """Where a head's wrinkle maps come from."""

    format_version: Literal[1] = 1
    model: str
    source: Literal["scans", "photos", "grafted"]
    """Grafted maps are another person's wrinkles, and no measurement of this one."""
    donor: str | None = None
    expressions: dict[str, dict[str, float]] = {}
    """The weights of each expression that went in, by its name."""
    neutral_views: list[int] = []
    """For photos: the views of `head.json` that gave the neutral maps, counted from 0."""
    expression_views: dict[str, list[int]] = {}
    """And those that gave each expression."""
    tension: TensionSettings = TensionSettings()
    """With which the maps were made, and by default are blended."""
    notes: list[str] = []
