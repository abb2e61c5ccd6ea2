"""What a check found."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "note", "broken"]
"""`note`: some commands cannot run, or the first run has work to do."""


@dataclass(frozen=True)
class Finding:
    topic: str
    name: str
    status: Status
    detail: str
    remedy: str | None = None
