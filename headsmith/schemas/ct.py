"""Settings for CTs, and what was found in one. Of a volume's header, only the spacing is here."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.registration import Distances, Point

EXTRACTION_FILE, SKULL_SUMMARY_FILE = "extraction.json", "skull.json"
SKULL_FILE, PREVIEW_FILE = "skull.safetensors", "preview.jpg"

Stage = Literal["single", "before", "after"]
"""A person's only CT, or the one from before or after surgery."""


class DeformationRound(Record):
    nodes_mm: float = Field(gt=0)
    """How far apart the nodes are. No mesh gets more nodes than it has vertices."""
    tolerance_mm: float = Field(gt=0)
    """A match at this distance counts a quarter."""
    stiffness_mm2: float = Field(gt=0)
    """The weight of a link between two nodes, in square millimetres of matched surface."""
    steps: int = Field(ge=1, le=100)


class SkullRegistrationSettings(Record):
    """How the skull template is laid on a CT's bones."""

    rounds: list[DeformationRound] = Field(
        [
            DeformationRound(nodes_mm=50, tolerance_mm=8, stiffness_mm2=2, steps=8),
            DeformationRound(nodes_mm=17, tolerance_mm=5, stiffness_mm2=2, steps=8),
            DeformationRound(nodes_mm=6, tolerance_mm=3, stiffness_mm2=2, steps=6),
            DeformationRound(nodes_mm=2, tolerance_mm=1.5, stiffness_mm2=2, steps=3),
        ],
        min_length=1,
    )
    stiffness: float = Field(1.0, gt=0)
    """A factor on every round's. Raise it for thick slices or many holes."""
    fragile_stiffness: float = Field(50.0, ge=1)
    """A further factor at the orbits and the nose, whose thin walls a CT shows with holes."""
    normal_mm: float = Field(1.0, ge=0)
    """Normals a radian apart cost as much as this distance."""
    match_mm: float = Field(1.5, gt=0)
    """A vertex counts as matched when the bone is this near, and faces the same way."""


class PartSummary(Record):
    vertices: int
    volume_ml: float
    is_cut_off: bool
    """Whether the volume ends inside the bone."""


class ExtractionSummary(Record):
    """`extraction.json`."""

    frame: Literal["LPS"] = "LPS"
    """Of the meshes: +X is the patient's left, +Y the back and +Z the top."""
    spacing_mm: list[float]
    to_mean_head: list[list[float]]
    """4 x 4: the similarity that lays the skin on the built-in mean head."""
    parts: dict[str, PartSummary]
    warnings: list[str] = []


class BoneFit(Record):
    to_bone_mm: Distances
    """From every vertex of the registered template."""
    to_template_mm: Distances
    """From all of the bone that can be seen from outside."""
    matched_share: float
    """Of the template's area."""


class SkullLandmark(Record):
    position: Point
    source: Literal["user", "shape", "surface", "estimate"]
    """Given; a peak of the bone; carried onto the bone by the registration; or on no bone."""


class SkullSummary(Record):
    """`skull.json`. Positions are in the volume's frame."""

    model: str
    to_volume: list[list[float]]
    """4 x 4: the rigid motion from the model's frame."""
    face_mm: Distances
    bones: dict[str, BoneFit]
    landmarks: dict[str, SkullLandmark]
    warnings: list[str] = []


class ScanAlignment(Record):
    """`scan.json`."""

    to_volume: list[list[float]]
    """4 x 4: the similarity from the scan's own frame and units."""
    mm_per_unit: float
    distance_mm: Distances
    """From the scan's face to the CT's skin."""
