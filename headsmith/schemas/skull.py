"""Settings of the skull's uses."""

from pydantic import Field

from headsmith.schemas.base import Record

ESTIMATE = "Estimate, not for clinical or forensic use"
"""The label of every skull that is not from a CT."""
RECORD_FILE, PREVIEW_FILE = "skull.json", "preview.png"


class TissueSettings(Record):
    """The soft tissue, and what `skull simulate` does to it. Its material is a guess."""

    spacing_mm: float = Field(8.0, ge=4, le=16)
    """Between the tetrahedra's corners. Half of it takes about 12 times as long."""
    shear_modulus_pa: float = Field(1500.0, ge=500, le=20_000)
    """How stiff the tissue is. The nose is stiffer."""
    bulk_modulus_pa: float = Field(50_000.0, ge=10_000, le=500_000)
    """How hard it is to compress."""
    damping_per_s: float = Field(30.0, ge=5, le=200)
    """The share of its speed, relative to the skull, that it loses in a second."""
    shake_deg: float = Field(25.0, ge=0, le=40)
    """How far the head turns to each side. 0 for no shake."""
    shake_hz: float = Field(4.0, ge=1, le=6)
    """How often it does so, three times in all."""
    push_mm: float = Field(9.0, ge=0, le=20)
    """How far a ball presses into the left cheek, if the tissue is thick enough. 0 for no push."""
    ball_radius_mm: float = Field(22.0, ge=12, le=50)
    """That ball's size."""
