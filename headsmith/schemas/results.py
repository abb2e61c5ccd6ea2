"""What became of each input: the lines of `results.jsonl`."""

from typing import Literal

from headsmith.errors import DownloadError
from headsmith.schemas.base import Record

Status = Literal["ok", "no_face", "rejected", "failed"]
"""`rejected` means that the input is at fault, and `failed` that headsmith is."""


UNLISTED = "Cannot list"
"""How the warning begins for a folder whose inputs the run could not see."""


def status_of(error: BaseException | None) -> Status:
    """For an input that could not be read: it is not at fault if its download failed."""
    while error is not None and not isinstance(error, DownloadError):
        error = error.__cause__
    return "rejected" if error is None else "failed"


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


class RunSummary(Record):
    """What a run of `photos` did."""

    out: str
    results: list[InputResult]
    """In order of name."""
    poor_heads: list[str]
    """The folders of heads whose `quality` is not ok."""
    prior_pore_heads: list[str] = []
    """The folders of heads whose pores are all the prior's, because the photos show none."""
    other_files: int
    """How many files were passed over because they are not pictures."""
    warnings: list[str]


class Progress:
    """Override these to follow a run."""

    def begin(self, activity: str, total: int | None) -> None:
        """A phase starts, of `total` inputs or of unknown length."""

    def advance(self, count: int) -> None:
        """So many more inputs have finished."""
