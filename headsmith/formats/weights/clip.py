"""Expression weights over time, and the limits on their length."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError

MAX_SECONDS = 600
MAX_FRAMES = 36_000
"""Ten minutes at 60 frames a second."""
MAX_FILE_BYTES = 64 * 2**20
USUAL_FPS = 30.0


@dataclass(frozen=True, eq=False)
class Clip:
    """One frame is a single expression."""

    times_s: Float[np.ndarray, " frame"]
    """Rising, from 0."""
    weights: Float[np.ndarray, "frame expression"]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_frame_count(len(self.times_s))
        if self.times_s[-1] > MAX_SECONDS:
            raise InputError(
                f"it lasts {self.times_s[-1]:.0f} s, and the limit is {MAX_SECONDS} s. "
                "Cut it, or check the unit of its times"
            )

    def at(self, time_s: float) -> Float[np.ndarray, " expression"]:
        return np.array([np.interp(time_s, self.times_s, track) for track in self.weights.T])

    def played(self) -> "Clip":
        """A single expression eases in from the neutral face, stays, and eases out again."""
        if len(self.times_s) > 1:
            return self
        rise = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
        times = np.linspace(0, 2 / 3, 9)
        shares = np.r_[0, rise, rise[::-1]]
        return Clip(np.r_[0, times + 1 / 3, times + 5 / 3], shares[:, None] * self.weights)


def check_frame_count(count: int) -> None:
    if count == 0:
        raise InputError("it has no frames")
    if count > MAX_FRAMES:
        raise InputError(f"it has more than {MAX_FRAMES:,} frames, which is the limit. Cut it")
