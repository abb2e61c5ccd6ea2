"""Counts, times and lists, as the commands say them."""

from collections.abc import Iterator, Sequence

MAX_LISTED = 8


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def first_few(lines: Sequence[str], rest_in: str = "", most: int = MAX_LISTED) -> Iterator[str]:
    """With a count of the others, and where they can be read."""
    yield from lines[:most]
    if len(lines) > most:
        yield f"  and {len(lines) - most} more" + (f", in {rest_in}" if rest_in else "")
