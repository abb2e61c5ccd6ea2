"""What `models import` did with a file: the content of `import.json`."""

from typing import Literal

from headsmith.schemas.base import Record
from headsmith.schemas.registration import Distances

RECORD_FILE = "import.json"
FILE, BUILTIN = "the file", "the built-in head"


class ImportRecord(Record):
    format_version: Literal[1] = 1
    format: str
    mm_per_unit: float
    shift_mm: tuple[float, float, float]
    """A point of the file's, times `mm_per_unit` and plus this, is the model's."""
    registration_mm: Distances
    """From the file's template to the built-in head laid on it."""
    origins: dict[str, str]
    """Where each part of the model comes from."""
    own_shapes: list[str]
    """The ARKit shapes that are the file's. The others are the built-in head's."""
    own_joints: list[str]
    left_out: int
    """How many of the file's vertices: lashes, tear films and what no triangle uses."""
    vertex_numbers: list[int]
    """For each of the model's vertices, its number in the file, or -1 if it was added."""
