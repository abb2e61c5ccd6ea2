"""Settings for baking a scan's maps."""

from pydantic import Field

from headsmith.schemas.base import Record


class BakeSettings(Record):
    """How a registered scan becomes maps, and which of their texels count as valid."""

    size: int = Field(2048, ge=64, le=4096)
    """The side of the albedo, displacement, normal and valid maps."""
    geometry_size: int = Field(512, ge=64, le=2048)
    """The side of the geometry image."""
    reach_mm: float = Field(3.0, gt=0, le=20)
    """A texel is valid only if the scan lies this near the mesh, along the mesh's normal."""
    max_tilt_deg: float = Field(65.0, gt=0, le=90)
    """A texel is valid only if the scan's surface there turns no further from the mesh's."""
    mask_hair: bool = True
    """Mask the hair of the head, and collars. Brows and the beard on the face are always kept."""
    hair_contrast: float = Field(1.0, gt=0)
    """A factor on how far a colour must be from the face's own to be hair. Less masks more."""
    hair_lift_mm: float = Field(7.0, gt=0)
    """A scalp that stands this far out from the fitted model's is hair."""
    hair_roughness_mm: float = Field(0.25, gt=0)
    """So is one with bumps of this height (root mean square), beyond those of the cheeks."""


class BakeSummary(Record):
    """Shares of the outer skin's area, which leaves out the eye sockets and the mouth's inside."""

    valid_share: float
    face_valid_share: float
    """Of the face alone."""
    hair_share: float
    """What the scan covers, but is masked as hair or a collar."""
