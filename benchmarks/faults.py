"""The real `photos` command under faults, against servers on loopback. It needs Linux.

    python -m benchmarks.faults [FAULT ...] [--kills 20] [--at-once 1] [--seed 0]

After each fault `store verify` must be clean, the next run must finish with the same heads as an
undisturbed one, and no artifact that was finished may be computed again. The exit status is 1 if
any of that fails.
"""

import argparse
import hashlib
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.support.lab import (
    HEADSMITH,
    Lab,
    add_portraits,
    family,
    is_running,
    lab,
    results,
    stop,
    wait_until,
)
from headsmith.flows.server import private_server_url
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location

# The portraits are too small for pores, so patches are cut from them only by force.
PORES = {
    "HEADSMITH_DETAIL": "pores",
    "HEADSMITH_PATCHES__COUNT": "3",
    "HEADSMITH_PATCHES__BATCH_SIZE": "2",
    "HEADSMITH_PATCHES__MIN_PX_PER_MM": "0.1",
    **{
        f"HEADSMITH_PATCHES__MIN_{name}": "0"
        for name in ("EYE_SHARPNESS", "SHARPNESS", "CONTRAST", "CONFIDENCE")
    },
    "HEADSMITH_RECOVERY__ITERATIONS": "1",
    "HEADSMITH_RECOVERY__MIN_CONFIDENCE": "0",
    "HEADSMITH_MAPS__STRENGTH": "0",
}
ARTIFACTS = 9
"""Of an undisturbed run: four for each photo, and the viewer's."""


class Faults:
    def __init__(self, lab: Lab, options: argparse.Namespace) -> None:
        self.lab, self.options, self._lock = lab, options, threading.Lock()
        self.photos = lab.folder / "photos"
        add_portraits(self.photos)
        os.environ["PREFECT_API_URL"] = private_server_url()  # one for all runs, to save time

    def kills(self) -> Iterator[str]:
        with ThreadPoolExecutor(self.options.at_once) as threads:
            yield from threads.map(self._kill, range(self.options.kills))

    def _kill(self, number: int) -> str:
        """At a random time after a random number of artifacts, by turns the whole process group."""
        place = self.lab.folder / f"kill-{number}"
        chance = random.Random(f"{self.options.seed} {number}")
        while True:
            shutil.rmtree(place, ignore_errors=True)
            process, after = self._start(place), chance.randrange(ARTIFACTS)
            self._await(place, after, process)
            time.sleep(chance.uniform(0, 1 if after else 8))
            members = family(process.pid)
            if process.poll() is None:
                (os.killpg if number % 2 else os.kill)(process.pid, signal.SIGKILL)
            if process.wait() == -signal.SIGKILL:
                break
        wait_until(lambda: not any(map(is_running, members)))
        return f"kill {number + 1}: {self._recovery(place)}"

    def interrupt(self) -> Iterator[str]:
        place = self.lab.folder / "interrupt"
        process = self._start(place)
        self._await(place, 3, process)
        members, start = family(process.pid), time.monotonic()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 130, self.lab.log()
        wait_until(lambda: not any(map(is_running, members)))
        took = time.monotonic() - start
        yield f"Ctrl-C ended {len(members)} processes in {took:.1f} s: {self._recovery(place)}"

    def worker(self) -> Iterator[str]:
        place = self.lab.folder / "worker"
        process = self._start(place)
        self._await(place, 2, process)
        max(family(process.pid)[1:], key=lambda own: own.memory_info().rss).kill()
        assert process.wait() == 0, self.lab.log()
        assert [row["status"] for row in results(place / "out")] == ["failed", "ok"]
        yield f"a killed worker cost one of two photos: {self._recovery(place)}"

    def dask(self) -> Iterator[str]:
        """With pores, whose recoveries go to the worker that declares a GPU."""
        (address, cluster), place = self.lab.dask(), self.lab.folder / "dask"
        process = self._start(place, "--dask", address, **PORES)
        self._await(place, 4, process)
        before = manifests(place)
        max(family(cluster[1].pid)[1:], key=lambda own: own.memory_info().rss).kill()
        assert process.wait() == 0, self.lab.log()
        for member in cluster:
            stop(member)
        assert before.items() <= manifests(place).items(), "finished work was done again"
        assert self.lab.run("store", "verify", "--store", place / "store") == 0
        assert self._start(local := self.lab.folder / "local", **PORES).wait() == 0
        assert heads(place) == heads(local), "the heads differ"
        recoveries = sum(own.recipe.kind == "recovery" for own in Store(place / "store"))
        yield (
            f"Dask, with a worker killed after {len(before)} artifacts: {len(heads(place))} files "
            f"equal a local run's, with {recoveries} recoveries"
        )

    def s3(self) -> Iterator[str]:
        server, bucket = self.lab.s3()
        add_portraits(f"{bucket}/photos")
        server.reset()
        chance = random.Random(self.options.seed)
        server.fault = lambda *_: chance.choice([500, 503]) if chance.random() < 0.1 else None
        assert self._start(bucket, source=f"{bucket}/photos").wait() == 0, self.lab.log()
        counts = f"{server.errors} of {len(server.requests)} requests failed"
        server.reset()
        recovery = self._recovery(bucket, f"{bucket}/photos")
        assert server.downloads(f"{bucket}/photos") == [], "a photo was downloaded again"
        yield f"S3, where {counts}: {recovery}"

    def disk(self) -> Iterator[str]:
        """A real file system of 12 MB, which only that run sees."""
        place, saved = self.lab.folder / "disk", self.lab.folder / "saved"
        place.mkdir()
        private = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c"]
        mount = shlex.join(["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", str(place)])
        if self.lab.start(*private, mount).wait():
            yield f"a full disk: SKIPPED, as none can be mounted here ({self.lab.log(1)})"
            return
        run = shlex.join(map(str, [*HEADSMITH, *self._arguments(place, self.photos)]))
        copy = shlex.join(["cp", "-a", str(place), str(saved)])
        status = self.lab.start(*private, f"{mount}; {run}; status=$?; {copy}; exit $status").wait()
        message = self.lab.log(1)
        assert status == 1 and "No space left on device" in message, self.lab.log()
        place.rmdir()
        saved.rename(place)
        yield f"a full disk ({message.rpartition(': ')[2]}): {self._recovery(place)}"

    def rivals(self) -> Iterator[str]:
        """Into two outputs, since runs into one take turns. `store gc` runs beside them."""
        place, collections = self.lab.folder / "rivals", 0
        runs = [self._start(place), self._start(place, "--out", place / "other/out")]
        for count in (2, 5, 8):
            self._await(place, count, runs[0])
            assert self.lab.run("store", "gc", "--delete", "--store", place / "store") == 0
            collections += any(run.poll() is None for run in runs)
        assert [run.wait() for run in runs] == [0, 0], self.lab.log()
        assert heads(place / "other") == self._undisturbed
        yield f"two runs at once, and {collections} collections: {self._recovery(place)}"

    def corruption(self) -> Iterator[str]:
        place = self.lab.folder / "corruption"
        expected = self._undisturbed
        shutil.copytree(self.lab.folder / "undisturbed/store", place / "store")
        store = Store(place / "store")
        victim = next(own for own in store if own.recipe.kind == "textures")
        data = bytearray(store.read(victim, "albedo.png"))
        data[len(data) // 2] ^= 1
        store.place(victim, "albedo.png").write(bytes(data))
        assert self.lab.run("store", "verify", "--store", place / "store") == 1
        before = manifests(place)
        assert self._start(place).wait() == 0, self.lab.log()
        assert {key for key, _ in before.items() - manifests(place).items()} == {victim.key}
        assert self.lab.run("store", "verify", "--store", place / "store") == 0
        assert heads(place) == expected
        yield "one flipped bit: noticed, and that artifact alone was computed again"

    @property
    def _undisturbed(self) -> dict[str, str]:
        place = self.lab.folder / "undisturbed"
        with self._lock:
            assert place.exists() or self._start(place).wait() == 0, self.lab.log()
        assert len(manifests(place)) == ARTIFACTS and heads(place)
        return heads(place)

    def _recovery(self, place: Any, source: Any = None) -> str:
        before = manifests(place)
        if Location.parse(f"{place}/store").info():
            assert self.lab.run("store", "verify", "--store", f"{place}/store") == 0, self.lab.log()
        assert self._start(place, source=source).wait() == 0, self.lab.log()
        assert before.items() <= manifests(place).items(), "finished work was done again"
        assert heads(place) == self._undisturbed, "the heads differ"
        return f"{len(before)} of {ARTIFACTS} artifacts were kept, and the next run finished"

    def _arguments(self, place: Any, source: Any) -> list[Any]:
        return ["photos", source, "--out", f"{place}/out", "--store", f"{place}/store"]

    def _start(
        self, place: Any, *flags: Any, source: Any = None, **variables: str
    ) -> subprocess.Popen[bytes]:
        arguments = self._arguments(place, source or self.photos)
        return self.lab.start(*HEADSMITH, *arguments, *flags, **variables)

    def _await(self, place: Path, count: int, process: subprocess.Popen[bytes]) -> None:
        def has_come() -> bool:
            return len(list(place.glob("store/artifacts/*/*.json"))) >= count

        wait_until(lambda: has_come() or process.poll() is not None, 0.25)


def manifests(place: Any) -> dict[str, Any]:
    """When each was written."""
    return {artifact.key: artifact.created for artifact in Store(f"{place}/store")}


def heads(place: Any) -> dict[str, str]:
    """Each file's hash. One that a kill left half written is hidden, and not among them."""
    folder = Location.parse(f"{place}/out/heads")
    names = (name for name in folder.sizes() if "/." not in name)
    return {name: hashlib.sha256((folder / name).read() or b"").hexdigest() for name in names}


def main() -> None:
    names = ["corruption", "worker", "interrupt", "disk", "rivals", "s3", "dask", "kills"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=", ".join(names))
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--at-once", type=int, default=1, help="kills to try side by side")
    parser.add_argument("--seed", type=int, default=0)
    options, failures = parser.parse_args(), 0
    if unknown := set(options.faults) - set(names):
        parser.error(f"there is no fault {unknown.pop()}")
    with lab() as own:
        faults = Faults(own, options)
        for name in options.faults or names:
            try:
                for line in getattr(faults, name)():
                    print(line, flush=True)
            except (AssertionError, TimeoutError) as error:
                failures += 1
                print(f"{name}: FAILED: {error!r}\n{own.log(25)}", flush=True)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
