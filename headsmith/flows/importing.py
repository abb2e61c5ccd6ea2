"""Large imports, without the garbage collector going over their objects again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing(*, own_process: bool = False) -> Iterator[None]:
    """In a process of our own, later collections leave those objects alone too."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if own_process:
            gc.freeze()
        if was_enabled:
            gc.enable()
