"""Timing a call, printing a table, and choosing a benchmark's sections."""

import argparse
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")


def timed(work: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[Result, float]:
    """The result, and the CPU seconds of this process."""
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def print_table(
    corner: str, columns: Iterable[str], rows: Mapping[str, Iterable[float]], digits: int = 2
) -> None:
    lines = [[corner, *columns]]
    lines += [[name, *(f"{value:.{digits}f}" for value in row)] for name, row in rows.items()]
    first, *widths = (max(map(len, cells)) for cells in zip(*lines, strict=True))
    for name, *cells in lines:
        print(name.ljust(first), *map(str.rjust, cells, widths), sep="  ")


def parse_sections(
    parser: argparse.ArgumentParser, sections: Sequence[Callable[..., None]]
) -> tuple[argparse.Namespace, Iterable[Callable[..., None]]]:
    """The options, and the sections that the command line names, or all. Each prints its title."""
    by_name = {section.__name__: section for section in sections}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(by_name))
    options = parser.parse_args()
    if unknown := set(options.sections) - set(by_name):
        parser.error(f"there is no section {unknown.pop()}: choose among {', '.join(by_name)}")

    def announced(name: str) -> Callable[..., None]:
        print(f"\n{name}", flush=True)
        return by_name[name]

    return options, map(announced, options.sections or by_name)
