"""Keeps native libraries' notices off the terminal."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDERR = 2
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def without_native_notices(prefix: bytes) -> Iterator[None]:
    """Drop lines of standard error that no setting turns off, and pass on all the others."""
    with _ONE_AT_A_TIME:
        try:
            terminal = os.dup(_STDERR)
        except OSError:  # no standard error, so nothing to keep clean
            yield
            return
        with tempfile.TemporaryFile() as held, os.fdopen(terminal, "wb") as onward:
            os.dup2(held.fileno(), _STDERR)
            try:
                yield
            finally:
                os.dup2(terminal, _STDERR)
                held.seek(0)
                onward.writelines(line for line in held if not line.startswith(prefix))
