"""What each input costs the machinery, as their number grows. It needs Linux.

    python benchmarks/scale.py [--counts 1000 10000]
    python benchmarks/scale.py --photo FILE

The first runs the real command on pictures of 8 x 8 pixels, in which the real detector finds no
face. The second takes one photo to a head with the default settings, in moto's S3 server, and gives
what that costs the process which leads a run. Times are CPU times, less those of the start.
"""

import argparse
import os
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from lab import HEADSMITH, Lab, family, lab, results

from headsmith.formats.images import png_bytes
from headsmith.store.locations import Location

FEW = 10
ROLES = {"spawn_main": "worker", "flows.server": "server", "photos": "leader"}


def measured(lab: Lab, *arguments: Any) -> tuple[Counter[str], Counter[str]]:
    """CPU seconds and peak megabytes of each process of a run."""
    process, seconds, megabytes = lab.start(*HEADSMITH, *arguments), Counter(), Counter()
    leader = psutil.Process(process.pid)
    while leader.status() != psutil.STATUS_ZOMBIE:
        for member in family(process.pid):
            with suppress(psutil.Error, OSError, StopIteration, IndexError):
                role = next(ROLES[word] for word in ROLES if word in " ".join(member.cmdline()))
                peak = Path(f"/proc/{member.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                megabytes[role] = max(megabytes[role], int(peak) / 1000)
                seconds[role] = max(seconds[role], sum(member.cpu_times()[:2]))
        time.sleep(1)
    seconds["leader"] = sum(leader.cpu_times()[:2])
    process.wait()
    return seconds, megabytes


def cheap_run(lab: Lab, count: int) -> tuple[Counter[str], Counter[str]]:
    folder = lab.folder / str(count)
    (folder / "in").mkdir(parents=True)
    for number in range(count):
        pixels = np.full((8, 8, 3), (number % 256, number // 256 % 256, number >> 16), np.uint8)
        (folder / f"in/{number}.png").write_bytes(png_bytes(pixels))
    places = [folder / "in", "--out", folder / "out", "--store", folder / "store"]
    figures = measured(lab, "photos", *places)
    assert [row["status"] for row in results(folder / "out")] == ["no_face"] * count, lab.log()
    return figures


def cheap_inputs(lab: Lab, counts: list[int]) -> None:
    start, _ = cheap_run(lab, FEW)
    for count in counts:
        seconds, megabytes = cheap_run(lab, count)
        each_ms = {role: 1000 * (seconds[role] - start[role]) / (count - FEW) for role in seconds}
        parts = (f"{role} {each_ms[role]:.1f} ms, {megabytes[role]:.0f} MB" for role in seconds)
        totals = f"{sum(each_ms.values()):.1f} ms each, {megabytes.total():.0f} MB"
        print(f"{count} inputs: {totals} ({'; '.join(parts)})", flush=True)


def one_head(lab: Lab, photo: Path) -> None:
    for name in ("DETAIL", "TEXTURE__SIZE", "MAPS__SIZE"):
        del os.environ[f"HEADSMITH_{name}"]
    server, bucket = lab.s3()
    source, runs = Location.parse(f"{bucket}/in"), []

    def run(copies: int) -> None:
        for number in range(copies):
            (source / f"{number}{photo.suffix}").write(photo.read_bytes())
        server.reset()
        places = [source, "--out", f"{bucket}/out", "--store", f"{bucket}/store"]
        runs.append((measured(lab, "photos", *places)[0]["leader"], len(server.requests)))
        assert [row["status"] for row in results(f"{bucket}/out")] == ["ok"] * copies, lab.log()

    # A copy is found in the store, and only has to be published.
    for copies in (1, 1, 4, 4):
        run(copies)
    made, unchanged, published, checked = np.array(runs)
    stored, written = (
        sum(Location.parse(f"{bucket}/{name}").sizes().values()) / 1e6
        for name in ("store", "out/heads/0")
    )
    print(f"A head takes {stored:.0f} MB in the store and {written:.0f} MB in the output.")
    print(f"A run that makes one sends {made[1]:.0f} requests.")
    for what, own in (("Publishing one", published), ("Finding one unchanged", checked)):
        seconds, requests = (own - unchanged) / 3
        print(f"{what} takes the leader {seconds:.2f} s and {requests:.0f} requests.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[1000, 10000])
    parser.add_argument("--photo", type=Path)
    options = parser.parse_args()
    with lab() as own:
        one_head(own, options.photo) if options.photo else cheap_inputs(own, options.counts)
