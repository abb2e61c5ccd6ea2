"""Times `headsmith dataset` as a user runs it, and follows its processes' memory.

    python benchmarks/dataset.py SCAN.obj... [--count 100] [--size 2048]

The scans are copied in turn until there are `count`, each turned at random so that every copy is
computed. One person in three has three scans, and the others have one and get a graft. On Linux
the whole run is held to one core.
"""

import argparse
import itertools
import json
import os
import re
import resource
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
from pipeline import COMMAND, peak_bytes, role
from scipy.spatial.transform import Rotation

from headsmith.formats.meshes import scan_dependencies

EXPRESSIONS = (("neutral", "second", "third"), ("neutral",), ("neutral",))
WINDOW = 10
"""The copies repeat after so many, so windows of this length hold the same work."""


@dataclass
class Build:
    seconds: float = 0.0
    cpu_s: float = 0.0
    peaks: dict[str, int] = field(default_factory=dict)
    """Bytes, by the process's role."""
    scans: list[tuple[float, dict[str, int]]] = field(default_factory=list)
    """As each scan's folder appeared: all processes' CPU seconds, and the peaks so far."""


def write_turned(scan: Path, copy: Path, seed: int) -> None:
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix()

    def turned(line: re.Match[bytes]) -> bytes:
        return b"v %.7g %.7g %.7g" % tuple(turn @ [float(word) for word in line.groups()])

    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(re.sub(rb"(?m)^v +(\S+) +(\S+) +(\S+)", turned, scan.read_bytes()))
    for other in scan_dependencies(scan):
        (copy.parent / other.name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(other.location.path, copy.parent / other.name)


def build(folder: Path, size: int) -> Build:
    found, start, before = Build(), time.perf_counter(), children_cpu_s()
    arguments = ["dataset", "scans", "--out", "out", "--workers", "1", "--device", "cpu"]
    variables = os.environ | {"HEADSMITH_BAKING__SIZE": str(size)}
    main = psutil.Popen(
        [*COMMAND, *arguments], cwd=folder, env=variables, stderr=subprocess.DEVNULL
    )
    while main.poll() is None:
        with suppress(psutil.Error):
            members = {process: role(process, main) for process in (main, *main.children())}
            for process, name in members.items():
                found.peaks[name] = max(found.peaks.get(name, 0), peak_bytes(process))
            now = (sum(sum(process.cpu_times()[:2]) for process in members), dict(found.peaks))
            found.scans += [now] * (len(list(folder.glob("out/scans/*/*"))) - len(found.scans))
        time.sleep(0.25)
    found.seconds, found.cpu_s = time.perf_counter() - start, children_cpu_s() - before
    return found


def children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def gigabytes(peaks: dict[str, int]) -> str:
    return ", ".join(
        f"{name} {peaks.get(name, 0) / 1e9:.2f} GB" for name in ("worker", "main", "server")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", type=Path, nargs="+", help="OBJ files of heads")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--size", type=int, default=2048, help="of the baked maps")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is kept")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    people = enumerate(zip(itertools.cycle(arguments.scans), itertools.cycle(EXPRESSIONS)))
    copies = ((scan, f"p{number:04}/{name}.obj") for number, (scan, own) in people for name in own)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        for seed, (scan, name) in zip(range(arguments.count), copies, strict=False):
            write_turned(scan, folder / "scans" / name, seed)
        first, second = build(folder, arguments.size), build(folder, arguments.size)
        rows = [
            json.loads(line) for line in (folder / "out/results.jsonl").read_text().splitlines()
        ]

    cached = sum(row["cached"] and row["status"] == "ok" for row in rows)
    print(
        f"first build: {first.seconds:.0f} s, {first.cpu_s:.0f} s of CPU, "
        f"{first.cpu_s / len(rows):.1f} a scan"
    )
    print(f"first scan after {first.scans[0][0]:.0f} s of CPU")
    for start in range(0, len(first.scans) - 1, WINDOW):
        end = min(start + WINDOW, len(first.scans) - 1)
        each_s = (first.scans[end][0] - first.scans[start][0]) / (end - start)
        print(
            f"scans {start + 2} to {end + 1}: {each_s:.1f} s of CPU each; "
            f"{gigabytes(first.scans[end][1])}"
        )
    print(
        f"people, grafts and publishing: {first.cpu_s - first.scans[-1][0]:.0f} s of CPU; "
        f"{gigabytes(first.peaks)}"
    )
    print(
        f"unchanged rebuild: {second.seconds / first.seconds:.1%} of the first's time, "
        f"{second.cpu_s:.1f} s of CPU ({second.cpu_s / first.cpu_s:.1%}); "
        f"{cached} of {len(rows)} usable and cached"
    )


if __name__ == "__main__":
    main()
