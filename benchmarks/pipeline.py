"""Times `headsmith photos` as a user runs it, and follows its processes' memory.

    python -m benchmarks.pipeline PHOTO... [--count 40]

The photos are copied in turn until there are `count`, each with other trailing bytes, so that
every copy is computed. On Linux the whole run is held to one core.
`HEADSMITH_DETAIL` and the other variables apply as usual.
"""

import argparse
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-m", "headsmith"]


@dataclass
class Watched:
    """One run, seen from outside."""

    seconds: float = 0.0
    peak_bytes: dict[str, int] = field(default_factory=dict)
    """By the process's role."""
    heads: list[tuple[float, float, int]] = field(default_factory=list)
    """As each head appeared: seconds, all processes' CPU seconds, and the worker's peak so far."""


def role(process: psutil.Process, main: psutil.Process) -> str:
    command = " ".join(process.cmdline())
    if process == main:
        return "main"
    return "worker" if "spawn_main" in command else "server" if ".server" in command else "other"


def peak_bytes(process: psutil.Process) -> int:
    """The kernel's own high-water mark where there is one, since sampling misses short peaks."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024
    return process.memory_info().rss


def watch(folder: Path) -> Watched:
    """Run `photos` with one worker on `folder/photos`."""
    watched, start = Watched(), time.perf_counter()
    arguments = ["photos", "photos", "--out", "out", "--workers", "1", "--device", "cpu"]
    main = psutil.Popen([*COMMAND, *arguments], cwd=folder, stderr=subprocess.DEVNULL)
    while main.poll() is None:
        with suppress(psutil.Error):
            processes = [main, *main.children()]
            for process in processes:
                name = role(process, main)
                watched.peak_bytes[name] = max(watched.peak_bytes.get(name, 0), peak_bytes(process))
            cpu_s = sum(sum(process.cpu_times()[:2]) for process in processes)
            now = (time.perf_counter() - start, cpu_s, watched.peak_bytes.get("worker", 0))
            finished = len(list(folder.glob("out/heads/*/head.json")))
            watched.heads += [now] * (finished - len(watched.heads))
        time.sleep(0.1)
    watched.seconds = time.perf_counter() - start
    return watched


def help_seconds() -> float:
    def once() -> float:
        start = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(9))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, nargs="+", help="photos with a face")
    parser.add_argument("--count", type=int, default=40)
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    print(f"--help: {help_seconds():.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "photos").mkdir()
        for index, photo in zip(range(arguments.count), itertools.cycle(arguments.photos)):
            copy = folder / f"photos/{index:05}{photo.suffix}"
            copy.write_bytes(photo.read_bytes() + str(index).encode())
        first, second = watch(folder), watch(folder)
        rows = map(json.loads, (folder / "out/results.jsonl").read_text().splitlines())
        cached = sum(row["cached"] for row in rows)

    (first_s, first_cpu_s, _), (last_s, last_cpu_s, _) = first.heads[0], first.heads[-1]
    others = len(first.heads) - 1
    print(f"first head after {first_s:.1f} s ({first_cpu_s:.1f} s of CPU)")
    print(
        f"then {(last_s - first_s) / others:.2f} s a head "
        f"({(last_cpu_s - first_cpu_s) / others:.2f} s of CPU, all processes together)"
    )
    for count in sorted({max(1, len(first.heads) * quarter // 4) for quarter in (1, 2, 3, 4)}):
        print(f"worker's peak after {count} heads: {first.heads[count - 1][2] / 1e9:.2f} GB")
    for name in ("main", "server"):
        print(f"{name} process's peak: {first.peak_bytes.get(name, 0) / 1e9:.2f} GB")
    print(f"unchanged rerun: {second.seconds:.1f} s, {cached} of {arguments.count} cached")


if __name__ == "__main__":
    main()
