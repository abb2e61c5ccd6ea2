"""What was found in a CT. No field of the volume's header is here but its spacing."""

from headsmith.schemas.base import Record


class PartSummary(Record):
    vertices: int
    volume_ml: float
    is_cut_off: bool
    """Whether the volume ends inside the bone."""


class ExtractionSummary(Record):
    frame: str = "LPS"
    """Of the meshes: +X is the patient's left, +Y the back and +Z the top."""
    spacing_mm: list[float]
    to_mean_head: list[list[float]]
    """4 x 4: the similarity that lays the skin on the built-in mean head."""
    parts: dict[str, PartSummary]
    warnings: list[str] = []
