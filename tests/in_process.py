"""A command run in the test's own process, which spares it Python's start and the imports."""

import os
import signal
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

import pytest

from headsmith.cli.app import main


class Outcome(NamedTuple):
    status: int
    text: str


def command(*arguments) -> Outcome:
    """A command keeps descriptors 1 and 2 and SIGTERM for good, so they are taken back here."""
    descriptors = {number: os.dup(number) for number in (1, 2)}
    handler = signal.getsignal(signal.SIGTERM)
    with tempfile.TemporaryFile("a+", encoding="utf-8") as screen:
        try:
            with (
                redirect_stdout(screen),
                redirect_stderr(screen),
                mock.patch.object(sys, "argv", ["headsmith", *map(str, arguments)]),
                mock.patch.dict(os.environ),
                pytest.raises(SystemExit) as stop,
            ):
                main()
        finally:
            signal.signal(signal.SIGTERM, handler)
            for number, saved in descriptors.items():
                os.dup2(saved, number)
                os.close(saved)
        screen.seek(0)
        return Outcome(int(stop.value.code or 0), screen.read())
