"""Settings for a photo's folds and lines, and for choosing the patches that show its pores."""

from pydantic import Field

from headsmith.schemas.base import Record


class WrinkleSettings(Record):
    """How folds and lines are read from a photo's shading."""

    max_views: int = Field(3, ge=1)
    """Of a person's photos, at most this many give folds and patches: the most trusted."""
    widest_mm: float = Field(12.0, gt=0)
    """The longest wavelength that is kept whole. Broader shading belongs to the mesh."""
    cavity: float = Field(0.45, gt=0)
    """How much darker a furrow is for each unit of its walls' slope, whatever the light's side.
    It is a guess, and it sets the depth of furrows that run towards the light."""
    line_contrast: float = Field(1.6, ge=1)
    """A line needs this many times the contrast that the skin around it has in other directions.
    Less keeps fainter lines, and lets freckles and stubble through."""
    deepest_mm: float = Field(1.0, gt=0)
    """Depths level off towards this, since a cast shadow can be as dark as any fold."""


class PatchSettings(Record):
    """Which pieces of a photo's skin are searched for pores."""

    count: int = Field(18, ge=0, le=256)
    """Patches a head, where the photos have room for them. With 0, all pores are the prior's."""
    side_mm: float = Field(16.0, ge=8, le=25)
    """Larger patches hold more pores, but fewer places on a face are that flat and bare."""
    small_side_mm: float = Field(11.2, ge=8, le=25)
    """For the places that have no room for `side_mm`."""
    mm_per_pixel: float = Field(0.1, ge=0.05, le=0.2)
    """The scale at which patches are cut."""
    max_bend_deg: float = Field(30.0, gt=0, le=60)
    """How far the surface within a patch may turn away from the patch's plane."""
    min_px_per_mm: float = Field(4.2, gt=0)
    """The photo's own resolution on the skin: the mean of that along and across a patch's tilt."""
    min_eye_sharpness: float = Field(0.35, ge=0)
    """Around the sharper eye: contrast at the scale of pores, over that at four times the scale.
    A photo with less gives no patch. A blur of 0.2 mm takes a sharp portrait to about 0.3."""
    min_sharpness: float = Field(0.5, ge=0)
    """The same ratio within a patch, which may lie out of focus though the eyes do not."""
    min_contrast: float = Field(0.004, ge=0)
    """Of log brightness at the scale of pores. Retouched and burnt-out skin has less."""
    min_confidence: float = Field(0.2, ge=0, le=1)
    """That a patch shows pores, and not noise. A place with less is passed over for another."""
    batch_size: int = Field(9, ge=1)
    """Patches in one recovery task."""
