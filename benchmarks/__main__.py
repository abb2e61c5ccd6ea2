"""Runs the benchmarks behind docs/figures.md, in its order. Each prints its own figures.

    python -m benchmarks [NAME ...] [--list]

One that cannot run here is skipped with the reason. One that fails does not stop the others, and
makes the exit status 1.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.catalogue import BENCHMARKS, Benchmark

PROJECT = Path(__file__).resolve().parents[1]
KEPT_PATHS = ("HEADSMITH_CACHE", "HEADSMITH_TEST_DATA", "HEADSMITH_MEDIAPIPE_WHEEL")
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def environment() -> dict[str, str]:
    """One thread, and none of the user's settings, store or server, which would move a figure."""
    own = {n: v for n, v in os.environ.items() if not n.startswith(("HEADSMITH_", "PREFECT_"))}
    own |= {name: os.path.abspath(os.environ[name]) for name in KEPT_PATHS if os.environ.get(name)}
    path = os.pathsep.join(filter(None, [str(PROJECT), own.get("PYTHONPATH")]))
    return own | dict.fromkeys(THREADS, "1") | {"PYTHONPATH": path, "PYTHONUNBUFFERED": "1"}


def succeeds(benchmark: Benchmark) -> bool:
    statuses = []
    with tempfile.TemporaryDirectory(prefix="headsmith-bench-") as folder:
        for arguments in benchmark.runs:
            command = ["-m", f"benchmarks.{benchmark.name}", *arguments.split()]
            print("$ python", *command, flush=True)
            done = subprocess.run([sys.executable, *command], cwd=folder, env=environment())
            statuses.append(done.returncode)
    return not any(statuses)


def run(benchmarks: Sequence[Benchmark]) -> int:
    outcomes, failed = {}, False
    for benchmark in benchmarks:
        print(f"\n=== {benchmark.name}: {benchmark.about}", flush=True)
        began = time.monotonic()
        if obstacle := benchmark.obstacle():
            outcome = f"skipped: {obstacle}"
        elif succeeds(benchmark):
            outcome = f"done in {time.monotonic() - began:.0f} s"
        else:
            outcome, failed = "FAILED", True
        print(outcome, flush=True)
        outcomes[benchmark.name] = outcome
    print("\n=== Summary", *(f"{name:18} {own}" for name, own in outcomes.items()), sep="\n")
    return int(failed)


def show(benchmarks: Sequence[Benchmark]) -> None:
    for own in benchmarks:
        obstacle = own.obstacle()
        skipped = f" (skipped: {obstacle})" if obstacle else ""
        print(f"{own.name:18}{own.minutes:3} min  {own.about}{skipped}")
    print(f"Roughly {sum(own.minutes for own in benchmarks)} minutes in all, on one core.")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all")
    parser.add_argument("--list", action="store_true", help="only list them")
    given = parser.parse_args(arguments)
    names = {name for word in given.names for name in word.split(",") if name}
    if unknown := names - {own.name for own in BENCHMARKS}:
        parser.error(f"there is no benchmark {min(unknown)}: `make bench-list` shows them")
    chosen = [own for own in BENCHMARKS if own.name in names or not names]
    if given.list:
        show(chosen)
        return 0
    return run(chosen)


if __name__ == "__main__":
    sys.exit(main())
