"""What became of each input: the lines of `results.jsonl`."""

from typing import Literal

from headsmith.schemas.base import Record

Status = Literal["ok", "no_face", "rejected", "failed"]
"""`rejected` means that the input is at fault, and `failed` that headsmith is."""


class InputResult(Record):
    """One input's outcome."""

    input: str
    """Relative to the source, with forward slashes."""
    status: Status
    reason: str | None = None
    cached: bool = False
    """Nothing had to be computed for this input."""
    heads: list[str] = []
    """Folders relative to the output folder, largest face first. Empty unless `status` is ok."""
