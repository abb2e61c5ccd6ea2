"""A scratch folder, servers on loopback and the real command, for the service's benchmarks."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from benchmarks.support.processes import COMMAND
from headsmith.formats.samples import sample_portraits
from headsmith.store.locations import Location

PROJECT = Path(__file__).resolve().parents[2]

HEADSMITH = COMMAND
SMALL = {"DETAIL": "coarse", "TEXTURE__SIZE": "256", "MAPS__SIZE": "256", "WORKERS": "1"}
WAIT_S = 1800

Value = TypeVar("Value")


class Lab:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self.stack = folder, stack

    def start(
        self, *command: Any, pinned: bool = True, within: str = ".", **variables: str
    ) -> subprocess.Popen[bytes]:
        """In a process group of its own, and on one core, so that results repeat to the bit."""
        core = random.choice(sorted(os.sched_getaffinity(0)))
        with (self.folder / "log.txt").open("ab") as log:
            process = subprocess.Popen(
                [*["taskset", "--cpu-list", str(core)] * pinned, *map(str, command)],
                cwd=self.folder / within,
                env=os.environ | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.stack.callback(stop, process)
        return process

    def run(self, *arguments: Any, **variables: str) -> int:
        return self.start(*HEADSMITH, *arguments, **variables).wait(WAIT_S)

    def log(self, lines: int = 8) -> str:
        return "\n".join((self.folder / "log.txt").read_text().splitlines()[-lines:])

    def s3(self) -> tuple[Any, str]:
        """moto's server, and the URL of an empty bucket on it."""
        from tests.faulty_s3 import FaultyS3

        server = FaultyS3()
        self.stack.callback(server.stop)
        os.environ.update(server.variables)
        Location.parse("s3://faces").fs.mkdir("faces")
        return server, "s3://faces"

    def dask(self) -> tuple[str, list[subprocess.Popen[bytes]]]:
        """The address, and the scheduler with its two workers. The second declares a GPU."""
        port, dask = free_port(), [sys.executable, "-m", "dask"]
        address = f"tcp://127.0.0.1:{port}"
        quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker = [*dask, "worker", address, "--nthreads", 1, *quiet]
        commands = [
            [*dask, "scheduler", *quiet, "--port", port],
            worker,
            [*worker, "--resources", "GPU=1"],
        ]
        (self.folder / "cluster").mkdir()
        cluster = [self.start(*command, within="cluster") for command in commands]
        wait_until(lambda: self.log(200).count("Registered to") == 2, 1)
        assert listening([own for each in cluster for own in family(each.pid)]) == {"127.0.0.1"}
        return address, cluster


@contextmanager
def lab() -> Iterator[Lab]:
    """Away from the user's own settings, servers and accounts."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    kept = ("HEADSMITH_CACHE", "HEADSMITH_MEDIAPIPE_WHEEL")
    for name in list(os.environ):
        if name.startswith(("HEADSMITH_", "PREFECT_", "AWS_", "FSSPEC_")) and name not in kept:
            del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="headsmith-lab-") as folder, ExitStack() as stack:
        os.environ.update(
            {f"HEADSMITH_{name}": value for name, value in SMALL.items()},
            AWS_EC2_METADATA_DISABLED="true",
            DO_NOT_TRACK="1",
            PREFECT_SERVER_ANALYTICS_ENABLED="false",
            PREFECT_HOME=f"{folder}/prefect",
            TMPDIR=folder,
        )
        yield Lab(Path(folder), stack)


def add_portraits(folder: str | Path, count: int = 2) -> None:
    """The two public-domain ones, and then copies with a byte more."""
    portraits = sample_portraits()
    for number in range(count):
        portrait = portraits[number % 2]
        data = portrait.read_bytes() + bytes(number // 2)
        (Location.parse(folder) / f"{number}{portrait.suffix}").write(data)


def add_scans(folder: str | Path, smile: bool = False) -> None:
    """Two made-up people's neutral scans, and the first one's smile, each with a landmark file."""
    import torch
    import trimesh

    from headsmith import builtin_head

    model, root = builtin_head(), Location.parse(folder)
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    scans = [
        ("anna/neutral", 1.0, 0.0),
        ("bo/neutral", -1.0, 0.0),
        *[("anna/smile", 1.0, 0.9)] * smile,
    ]
    for name, weight, smiling in scans:
        identity = torch.zeros(len(model.identity_basis)).index_fill(0, torch.tensor(1), weight)
        weights = dict.fromkeys(["mouthSmileLeft", "mouthSmileRight"], smiling)
        vertices = model.vertices(identity, model.expression_weights(weights))
        mesh = trimesh.Trimesh(vertices.numpy(), triangles, vertex_colors=[190, 140, 120])
        points = model.landmarks["ibug68"].on(vertices).numpy().round(3)
        lines = "\n".join(" ".join(map(str, point)) for point in points)
        (root / f"{name}.ply").write(mesh.export(file_type="ply"))
        (root / f"{name}.landmarks.txt").write(lines.encode())


def results(out: str | Path) -> list[dict[str, Any]]:
    lines = ((Location.parse(out) / "results.jsonl").read() or b"").splitlines()
    return list(map(json.loads, lines))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition: Callable[[], Value], every_s: float = 0.1) -> Value:
    deadline = time.monotonic() + WAIT_S
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {WAIT_S} s")
        time.sleep(every_s)
    return value


def family(pid: int) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def is_running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening(processes: list[psutil.Process]) -> set[str]:
    """The addresses on which they take connections."""
    sockets = (own for process in processes for own in process.net_connections("tcp"))
    return {own.laddr.ip for own in sockets if own.status == psutil.CONN_LISTEN}


def stop(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        for member in family(process.pid):
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()
