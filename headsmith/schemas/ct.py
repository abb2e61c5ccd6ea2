"""Settings for CTs, and what was found in one. Of a volume's header, only the spacing is here."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.registration import Distances, Point

EXTRACTION_FILE, SKULL_SUMMARY_FILE = "extraction.json", "skull.json"
EXTRACTION_PICTURE, SKULL_PICTURE = "extraction.jpg", "skull.jpg"
CT_SHAPE_FILE = "anatomy.safetensors"
MOST_FILES = 20_000
"""In the folder of one CT."""

CtStage = Literal["single", "before", "after"]
"""A person's only CT, or the one from before or after surgery."""
CT_STAGES: tuple[CtStage, ...] = get_args(CtStage)


class SkullRegistrationSettings(Record):
    """How the skull template is laid on a CT's bones."""

    nodes_mm: list[Annotated[float, Field(ge=0.5)]] = Field(
        [50, 17, 6, 2], min_length=1, max_length=12
    )
    """How far apart the nodes are in each round. No mesh gets more nodes than it has vertices."""
    stiffness: float = Field(1.0, gt=0)
    """A factor on the resistance to bending. Raise it for thick slices or many holes."""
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
