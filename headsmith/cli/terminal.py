"""The terminal during a command: our words reach it, and everything else goes to a log."""

import os
import signal
import sys
import tempfile
import time
import traceback
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, TextIO

import typer

from headsmith.cli.paths import Content, advice, check_input, check_out
from headsmith.errors import HeadsmithError, UsageError

if TYPE_CHECKING:
    from headsmith.schemas.results import Progress
    from headsmith.schemas.settings import Settings

INTERRUPTED = 130


def as_text(line: str) -> str:
    """A line in which a file's name cannot move the cursor or change the colours."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in line
    )


class Terminal:
    """Ends the command with a message and an exit status on any error.

    Native libraries and child processes write to descriptors 1 and 2 directly, some as the process
    exits, so those point to the log for the rest of its life.
    """

    def __enter__(self) -> Self:
        self._start = time.monotonic()
        self._out, self._errors = _copy(sys.stdout), _copy(sys.stderr)
        log, self._log_path = tempfile.mkstemp(prefix="headsmith-", suffix=".log")
        for descriptor in (1, 2):
            os.dup2(log, descriptor)
        os.close(log)
        self._keeps_log = False
        self._inputs: dict[str, Sequence[Content]] = {}
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        status = 0 if error is None else self._report(error)
        if not self._keeps_log:
            with suppress(OSError):  # Windows cannot delete an open file
                os.remove(self._log_path)
        if status:
            raise typer.Exit(status)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._start

    def say(self, *lines: str) -> None:
        _write(self._out, lines)

    def reads(self, path: str | None, *wanted: Content) -> None:
        """Refuses a path at which there is nothing. With `wanted`, `advise` looks into it."""
        if path is not None:
            check_input(path)
            self._inputs |= {path: wanted} if wanted else {}

    def advise(self) -> None:
        """For a command that made nothing: its inputs may be of the kind that another takes."""
        with suppress(ImportError):
            for path, wanted in self._inputs.items():
                _write(self._errors, list(advice(path, wanted)))

    def keep_log(self) -> None:
        self._keeps_log = True
        _write(self._errors, [f"The details are in {self._log_path}"])

    @contextmanager
    def progress(self) -> Iterator["Progress"]:
        from headsmith.cli.progress import ProgressBar, ProgressLines

        if self._errors.isatty() and os.environ.get("TERM") != "dumb":
            with ProgressBar(self._errors) as bar:
                yield bar
        else:
            yield ProgressLines(lambda line: _write(self._errors, [line]))

    def _report(self, error: BaseException) -> int:
        if isinstance(error, HeadsmithError):
            _write(self._errors, f"Error: {error}".split("\n"))
            self.advise()
            return 2 if isinstance(error, UsageError) else 1
        # Within a flow, Prefect turns SIGTERM into an exception of its own.
        if not isinstance(error, Exception):
            _write(self._errors, ["Stopped. What had finished is kept: run again to go on."])
            return INTERRUPTED
        traceback.print_exception(error)
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        _write(self._errors, [f"Error: headsmith failed with {cause[:300]}"])
        _write(self._errors, ["`headsmith doctor` checks the installation."])
        self.keep_log()
        return 1


@contextmanager
def session(
    config: str | None, out: str | None = None, **flags: Any
) -> Iterator[tuple[Terminal, "Settings"]]:
    """A command's terminal, and its settings from `load_settings`. `out` is only checked."""
    with Terminal() as terminal:
        from headsmith.schemas.loading import load_settings

        settings = load_settings(config, **flags)
        if out is not None:
            check_out(out)
        yield terminal, settings


def _copy(stream: TextIO) -> TextIO:
    stream.flush()
    descriptor = os.dup(stream.fileno())
    return open(descriptor, "w", encoding=stream.encoding, errors="backslashreplace", closefd=False)


def _write(stream: TextIO, lines: Sequence[str]) -> None:
    with suppress(BrokenPipeError):  # as under `| head`
        stream.writelines(as_text(line) + "\n" for line in lines)
        stream.flush()
