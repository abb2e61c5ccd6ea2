"""A worker's memory is reused from one array to the next."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
"""Options of glibc's `mallopt`."""
KEPT_BYTES = 1 << 29
LARGEST_KEPT_BLOCKS = (1 << 25, 1 << 28)
"""An older glibc refuses the second."""


def keep_freed_memory() -> None:
    """glibc hands each large block back to the system, and pays page faults for the next."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_TRIM_THRESHOLD, KEPT_BYTES)
        for size in LARGEST_KEPT_BLOCKS:
            mallopt(_MMAP_THRESHOLD, size)
