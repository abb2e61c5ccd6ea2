"""Progress with time left: a bar on a terminal, and an occasional line elsewhere."""

import time
from collections.abc import Callable
from typing import Self, TextIO

import rich.console
import rich.progress

from headsmith.cli.words import duration
from headsmith.schemas.results import Progress

LINE_INTERVAL_S = 5.0


class _Counter(Progress):
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._activity, self._done, self._start = "", 0, clock()
        self._total: int | None = None

    def begin(self, activity: str, total: int | None) -> None:
        self._activity, self._total, self._done, self._start = activity, total, 0, self._clock()

    def advance(self, count: int) -> None:
        self._done += count

    def status(self) -> str:
        if self._total is None:
            return ""
        counts = f"{self._done} of {self._total}"
        if not 0 < self._done < self._total:
            return counts
        left = (self._clock() - self._start) / self._done * (self._total - self._done)
        return f"{counts}, about {duration(left)} left"


class ProgressLines(_Counter):
    """For logs and pipes."""

    def __init__(
        self, write: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(clock)
        self._write = write
        self._last_line = clock()

    def begin(self, activity: str, total: int | None) -> None:
        super().begin(activity, total)
        if total is None:
            self._write(activity)

    def advance(self, count: int) -> None:
        super().advance(count)
        if self._clock() - self._last_line >= LINE_INTERVAL_S:
            self._last_line = self._clock()
            self._write(f"{self._activity}: {self.status()}")


class ProgressBar(_Counter):
    """One line that is redrawn, and erased at the end."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._bar = rich.progress.Progress(
            rich.progress.SpinnerColumn(),
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(bar_width=24),
            rich.progress.TextColumn("{task.fields[status]}", markup=False),
            console=rich.console.Console(file=stream),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("Looking at the inputs", total=None, status="")

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def begin(self, activity: str, total: int | None) -> None:
        super().begin(activity, total)
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(activity, total=total, status=self.status())

    def advance(self, count: int) -> None:
        super().advance(count)
        self._bar.update(self._task, advance=count, status=self.status())
