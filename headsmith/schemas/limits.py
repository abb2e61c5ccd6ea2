"""How long tasks may take, and how many may share a GPU."""

from pydantic import Field

from headsmith.schemas.base import Record


class LimitSettings(Record):
    """None of these changes a result."""

    task_minutes: float = Field(60, gt=0, le=100_000)
    """A worker is stopped if it takes longer than this for each photo, scan or shard of its job."""
    training_hours: float = Field(168, gt=0, le=10_000)
    """The same for training or scoring one network. The next run goes on from its checkpoint."""
    tasks_per_gpu: int = Field(2, ge=1, le=64)
    """How many steps may compute on one GPU at once, among all of this machine's runs."""
