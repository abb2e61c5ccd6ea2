"""What each input costs the machinery, as their number grows. It needs Linux.

    python -m benchmarks.scale [--counts 1000 10000]

It runs the real command on pictures of 8 x 8 pixels, in which the real detector finds no face.
Times are CPU times. The start, which includes the planning, lasts until the first input is done.
"""

import argparse
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.support.lab import HEADSMITH, Lab, family, lab, results
from headsmith.formats.images import png_bytes

ROLES = {"spawn_main": "worker", "flows.server": "server", "photos": "leader"}


def sample(pid: int, seconds: dict[str, float], megabytes: dict[str, float]) -> None:
    """Bring each process's CPU time and peak memory up to date."""
    for member in family(pid):
        with suppress(psutil.Error, OSError, StopIteration, IndexError):
            role = next(ROLES[word] for word in ROLES if word in " ".join(member.cmdline()))
            peak = Path(f"/proc/{member.pid}/status").read_text().split("VmHWM:")[1].split()[0]
            megabytes[role], seconds[role] = int(peak) / 1000, sum(member.cpu_times()[:2])


def measure(lab: Lab, count: int) -> str:
    folder = lab.folder / str(count)
    (folder / "in").mkdir(parents=True)
    for number in range(count):
        pixels = np.full((8, 8, 3), (number % 256, number // 256 % 256, number >> 16), np.uint8)
        (folder / f"in/{number}.png").write_bytes(png_bytes(pixels))
    places = [folder / "in", "--out", folder / "out", "--store", folder / "store"]
    process = lab.start(*HEADSMITH, "photos", *places)

    seconds, megabytes, start, early = {}, {}, {}, 0
    while process.poll() is None:
        sample(process.pid, seconds, megabytes)
        if early < 2:  # one artifact is the viewer's
            start, early = dict(seconds), len(list(folder.glob("store/artifacts/*/*.json")))
        time.sleep(0.5)
    assert [row["status"] for row in results(folder / "out")] == ["no_face"] * count, lab.log()
    each_ms = {role: 1000 * (seconds[role] - start[role]) / (count + 1 - early) for role in seconds}
    parts = "; ".join(
        f"{role} {each_ms[role]:.1f} ms, {megabytes[role]:.0f} MB" for role in seconds
    )
    return (
        f"{count} inputs: {sum(start.values()):.1f} s to start, {sum(each_ms.values()):.1f} ms "
        f"each, {sum(megabytes.values()):.0f} MB ({parts})"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[1000, 10000])
    counts = parser.parse_args().counts
    with lab() as own:
        for size in counts:
            print(measure(own, size), flush=True)
