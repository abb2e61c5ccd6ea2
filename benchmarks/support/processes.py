"""The real command, watched from outside: CPU time and memory as its work appears."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-m", "headsmith"]


@dataclass(frozen=True)
class Mark:
    seconds: float
    cpu_s: float
    """Of all processes together."""
    peak_bytes: dict[str, int]
    """So far, by the process's role."""


@dataclass
class Watched:
    marks: list[Mark] = field(default_factory=list)
    """One for each piece of work, as it appeared."""
    end: Mark = field(default_factory=lambda: Mark(0, 0, {}))


def hold_to_one_core() -> None:
    """This process and those that it starts, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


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


def start(
    arguments: Sequence[object], folder: Path, variables: Mapping[str, str] | None = None
) -> psutil.Popen:
    folder.mkdir(parents=True, exist_ok=True)
    command, environment = [*COMMAND, *map(str, arguments)], {**os.environ, **(variables or {})}
    return psutil.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)


def run(*arguments: object) -> None:
    """`headsmith`, to prepare a benchmark's inputs."""
    subprocess.run([*COMMAND, *map(str, arguments)], check=True)


def watch(
    arguments: Sequence[object], folder: Path, work: str, variables: Mapping[str, str] | None = None
) -> Watched:
    """Run `headsmith` in the folder. Each path there that matches the glob `work` gets a mark."""
    watched, began, before = Watched(), time.perf_counter(), _children_cpu_s()
    main, peaks = start(arguments, folder, variables), dict[str, int]()
    while main.poll() is None:
        with suppress(psutil.Error):
            members = [main, *main.children(recursive=True)]
            for process in members:
                name = role(process, main)
                peaks[name] = max(peaks.get(name, 0), peak_bytes(process))
            cpu_s = sum(sum(process.cpu_times()[:4]) for process in members)
            now = Mark(time.perf_counter() - began, cpu_s, dict(peaks))
            watched.marks += [now] * (len(list(folder.glob(work))) - len(watched.marks))
        time.sleep(0.2)
    if main.returncode:
        raise SystemExit(f"`headsmith {arguments[0]}` ended with status {main.returncode}.")
    watched.end = Mark(time.perf_counter() - began, _children_cpu_s() - before, peaks)
    return watched


def _children_cpu_s() -> float:
    return sum(os.times()[2:4])
