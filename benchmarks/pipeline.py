"""Times `headsmith photos` as a user runs it, beside a plain loop over the same functions.

    python -m benchmarks.pipeline [heads] [cores] [overhead] [demo]

heads     each head's time on one core, coarse and with pores, from the large portraits
cores     two cores against one on 20 photos, and an unchanged rerun
overhead  100 photos against the plain loop. The two share one core, and so meet the same conditions
demo      `headsmith demo` with a warm cache and an empty store
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from benchmarks.support.data import data_path, london_people
from benchmarks.support.processes import COMMAND, Watched, hold_to_one_core, watch

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
HEADS = "out/heads/*/head.json"


def portraits() -> list[Path]:
    return sorted(data_path("wild").glob("portrait_*.jpg"))


def mixed(count: int) -> list[Path]:
    """The portraits, and then London fronts, which are smaller and show no pores."""
    fronts = (file for person in london_people() for file in sorted(person.glob("*_front.jpg")))
    return [*portraits(), *fronts][:count]


@contextmanager
def folder_of(photos: Sequence[Path]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "photos").mkdir()
        for number, photo in enumerate(photos):
            Path(scratch, "photos", f"{number:03}{photo.suffix}").write_bytes(photo.read_bytes())
        yield Path(scratch)


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    hold_to_one_core()
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def photos(folder: Path, *flags: object) -> Watched:
    return watch(["photos", "photos", "--out", "out", "--device", "cpu", *flags], folder, HEADS)


def plain_loop(folder: Path) -> subprocess.Popen[bytes]:
    places = [folder / "photos", folder / "plain"]
    command = [sys.executable, "-m", "benchmarks.support.plain_loop", *places]
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD)


def heads() -> None:
    for detail in ("coarse", "pores"):
        with one_core(), folder_of(portraits()) as folder:
            run = photos(folder, "--detail", detail, "--workers", 1)
            skins = [json.loads(own.read_text()) for own in folder.glob("out/heads/*/skin.json")]
            size_mb = sum(file.stat().st_size for file in folder.glob("out/heads/*/*")) / 1e6
        first, last, others = run.marks[0], run.marks[-1], len(run.marks) - 1
        each_s, each_cpu_s = last.seconds - first.seconds, last.cpu_s - first.cpu_s
        peaks = ", ".join(f"{name} {peak / 1e9:.2f}" for name, peak in run.end.peak_bytes.items())
        print(
            f"{detail}: the first head after {first.seconds:.1f} s, then {each_s / others:.2f} s "
            f"each ({each_cpu_s / others:.2f} s of CPU), {size_mb / (others + 1):.0f} MB a head; "
            f"peaks in GB: {peaks}"
        )
        if measured := [sum(p["source"] == "measured" for p in own["patches"]) for own in skins]:
            print(f"  measured patches: {sorted(measured)}")


def cores() -> None:
    with one_core(), folder_of(mixed(20)) as folder:
        one = photos(folder, "--workers", 1).end
    with folder_of(mixed(20)) as folder:
        two, rerun = (photos(folder, "--workers", 2).end for _ in range(2))
    print(
        f"20 photos: {one.seconds:.0f} s on one core and {two.seconds:.0f} s on two, "
        f"{one.seconds / two.seconds:.2f} times as fast "
        f"({one.cpu_s:.0f} and {two.cpu_s:.0f} s of CPU)"
    )
    print(f"unchanged rerun: {rerun.seconds:.1f} s, {rerun.seconds / two.seconds:.1%} of the first")


def overhead() -> None:
    with one_core(), folder_of(mixed(100)) as folder, plain_loop(folder) as loop:
        run = photos(folder, "--workers", 1)
        plain = [float(line) for line in loop.communicate()[0].split()]
    assert len(plain) == len(run.marks), "the two made different numbers of heads"
    own_s, plain_s = run.end.cpu_s - run.marks[0].cpu_s, plain[-1] - plain[0]
    print(
        f"{len(plain)} photos, CPU time after the first head: {own_s:.0f} s, and {plain_s:.0f} s "
        f"in a plain loop, so orchestration and storage are {1 - plain_s / own_s:.1%}"
    )
    print(f"up to the first head: {run.marks[0].cpu_s:.1f} s, and {plain[0]:.1f} s in the loop")


def demo() -> None:
    def help_seconds() -> float:
        start = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as scratch:
        first, again = (watch(["demo", "--out", "out"], Path(scratch), HEADS) for _ in range(2))
    print(f"demo: {first.end.seconds:.1f} s, and {again.end.seconds:.1f} s again")
    print(f"--help: {statistics.median(help_seconds() for _ in range(9)):.2f} s")


def main() -> None:
    sections = {own.__name__: own for own in (heads, cores, overhead, demo)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(sections)}")
    chosen = parser.parse_args().sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"there is no section {', '.join(unknown)}")
    for name in chosen:
        sections[name]()


if __name__ == "__main__":
    main()
