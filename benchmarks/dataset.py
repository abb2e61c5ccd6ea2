"""Times `headsmith dataset` as a user runs it, and follows its processes' memory.

    python -m benchmarks.dataset [SCAN.obj ...] [--count 100] [--size 2048]

The scans are copied in turn until there are `count`, each turned at random so that every copy is
computed. One person in three has three scans, and the others have one and get a graft. On Linux
the whole run is held to one core.
"""

import argparse
import itertools
import json
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.support.data import INFINITE, MESHMONK, data_path
from benchmarks.support.processes import Watched, hold_to_one_core, watch
from headsmith.formats.meshes import scan_dependencies

EXPRESSIONS = (("neutral", "second", "third"), ("neutral",), ("neutral",))
WINDOW = 10
"""The copies repeat after so many, so windows of this length hold the same work."""


def write_turned(scan: Path, copy: Path, seed: int) -> None:
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix()

    def turned(line: re.Match[bytes]) -> bytes:
        return b"v %.7g %.7g %.7g" % tuple(turn @ [float(word) for word in line.groups()])

    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(re.sub(rb"(?m)^v +(\S+) +(\S+) +(\S+)", turned, scan.read_bytes()))
    for other in scan_dependencies(scan):
        (copy.parent / other.name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(other.location.path, copy.parent / other.name)


def build(folder: Path, size: int) -> Watched:
    arguments = ["dataset", "scans", "--out", "out", "--workers", "1", "--device", "cpu"]
    return watch(arguments, folder, "out/scans/*/*", {"HEADSMITH_BAKING__SIZE": str(size)})


def gigabytes(peaks: dict[str, int]) -> str:
    return ", ".join(
        f"{name} {peaks.get(name, 0) / 1e9:.2f} GB" for name in ("worker", "main", "server")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", type=Path, nargs="*", help="by default the two real ones")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--size", type=int, default=2048, help="of the baked maps")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, which is kept")
    arguments = parser.parse_args()
    hold_to_one_core()
    scans = arguments.scans or [data_path(INFINITE), data_path(MESHMONK)]
    people = enumerate(zip(itertools.cycle(scans), itertools.cycle(EXPRESSIONS)))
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
    marks, whole, again = first.marks, first.end, second.end
    print(
        f"first build: {whole.seconds:.0f} s, {whole.cpu_s:.0f} s of CPU, "
        f"{whole.cpu_s / len(rows):.1f} a scan"
    )
    print(f"first scan after {marks[0].cpu_s:.0f} s of CPU")
    for start in range(0, len(marks) - 1, WINDOW):
        end = min(start + WINDOW, len(marks) - 1)
        each_s = (marks[end].cpu_s - marks[start].cpu_s) / (end - start)
        print(
            f"scans {start + 2} to {end + 1}: {each_s:.1f} s of CPU each; "
            f"{gigabytes(marks[end].peak_bytes)}"
        )
    print(
        f"people, grafts and publishing: {whole.cpu_s - marks[-1].cpu_s:.0f} s of CPU; "
        f"{gigabytes(whole.peak_bytes)}"
    )
    print(
        f"unchanged rebuild: {again.seconds / whole.seconds:.1%} of the first's time, "
        f"{again.cpu_s:.1f} s of CPU ({again.cpu_s / whole.cpu_s:.1%}); "
        f"{cached} of {len(rows)} usable and cached"
    )


if __name__ == "__main__":
    main()
