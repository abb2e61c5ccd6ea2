"""A Prefect server and its workers on loopback, as `make up` and `make down` run them.

    python infra/service.py up|down    start or stop them all
    python infra/service.py register   make the pools and deployments on PREFECT_API_URL's server

SERVICE_ROOT is the folder or s3:// URL of the data, SERVICE_PORT the server's port, and
SERVICE_STATE the folder for its database and the logs.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

PROJECT = Path(__file__).resolve().parents[1]
STATE = Path(os.environ.get("SERVICE_STATE") or PROJECT / ".service").resolve()
PROCESSES = STATE / "processes.json"
PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
RUNS_AT_ONCE = {"cpu": 2, "gpu": 1}
"""By pool, for one worker. A limit on the pool would count a dead machine's runs for ever."""
PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
START_S, STOP_S = 300, 15


def up() -> None:
    if any(map(_family, _recorded().values())):
        sys.exit("The service is already up. `make down` stops it.")
    port = int(os.environ.get("SERVICE_PORT") or 4200)
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        sys.exit(f"Port {port} cannot be used: {error.strerror}. Try `make up SERVICE_PORT=4201`.")
    STATE.mkdir(mode=0o700, parents=True, exist_ok=True)
    PROCESSES.unlink(missing_ok=True)
    url = f"http://127.0.0.1:{port}"
    os.environ.update(
        PREFECT_HOME=str(STATE),
        PREFECT_API_URL=f"{url}/api",
        # By default any web page in this machine's browser could start runs.
        PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS=f"{url},http://localhost:{port}",
        NO_PROXY=",".join(filter(None, [os.environ.get("NO_PROXY"), "127.0.0.1"])),
    )
    try:
        server = _start("server", "server", "start", "--host", "127.0.0.1", "--port", str(port))
        _wait_for("server", server, lambda: _answer(f"{url}/api/health"))
        root = register()
        workers = {
            pool: _start(pool, "worker", "start", "--pool", pool, *_worker_options(pool, limit))
            for pool, limit in RUNS_AT_ONCE.items()
        }
        for pool, worker in workers.items():
            _wait_for(pool, worker, lambda pool=pool: _is_ready(url, pool))  # type: ignore[misc]
    except BaseException:
        down()
        raise
    print(f"Prefect is at {url}, with its logs in {STATE}.")
    print(f"Photo folders go in {root}/uploads, and scans in {root}/scans.")
    print(f"To report to it and start its deployments: export PREFECT_API_URL={url}/api")


def register() -> str:
    """Returns the root of the data. Registering again updates the deployments."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.exceptions import ObjectAlreadyExists
    from prefect.workers.process import ProcessWorker

    from headsmith.store.locations import Location

    if not os.environ.get("PREFECT_API_URL"):
        sys.exit("Set PREFECT_API_URL to the server's address.")
    root = Location.parse(os.environ.get("SERVICE_ROOT") or PROJECT / "service")
    store = Location.parse(os.environ.get("HEADSMITH_STORE") or f"{root}/store")
    for name in ("uploads", "scans") if root.is_local else ():
        Path(root.path, name).mkdir(parents=True, exist_ok=True)
    os.environ.update(SERVICE_ROOT=str(root), HEADSMITH_STORE=str(store))
    # `prefect work-pool create` would fetch this template from the internet.
    template = ProcessWorker.get_default_base_job_template()
    with get_client(sync_client=True) as client:
        for name in RUNS_AT_ONCE:
            with suppress(ObjectAlreadyExists):
                pool = WorkPoolCreate(name=name, type="process", base_job_template=template)
                client.create_work_pool(pool)
    done = subprocess.run(
        [*PREFECT, "deploy", "--all"], cwd=PROJECT, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"The deployments were not registered:\n{done.stdout}{done.stderr}")
    return str(root)


def down() -> None:
    """Workers first, so that their runs can still tell the server how they ended."""
    recorded, stopped = _recorded(), False
    for names in (list(RUNS_AT_ONCE), ["server"]):
        processes = [own for name in names if name in recorded for own in _family(recorded[name])]
        for stop in (signal.SIGTERM, signal.SIGKILL):
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(stop)
            deadline = time.monotonic() + STOP_S
            while any(map(_is_running, processes)) and time.monotonic() < deadline:
                time.sleep(0.1)
        stopped |= bool(processes)
    PROCESSES.unlink(missing_ok=True)
    print("The service has stopped." if stopped else "The service was not up.")


def _worker_options(pool: str, limit: int) -> list[str]:
    name = f"{pool}-{os.getpid()}"
    return ["--name", name, "--limit", str(limit), "--install-policy", "never"]


def _start(name: str, *arguments: str) -> subprocess.Popen[bytes]:
    with (STATE / f"{name}.log").open("ab") as log:
        process = subprocess.Popen(
            [*PREFECT, *arguments],
            cwd=STATE,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    born = psutil.Process(process.pid).create_time()
    PROCESSES.write_text(json.dumps(_recorded() | {name: [process.pid, born]}))
    return process


def _wait_for(name: str, process: subprocess.Popen[bytes], ready: Callable[[], object]) -> None:
    deadline = time.monotonic() + START_S
    while not ready():
        if process.poll() is not None or time.monotonic() > deadline:
            sys.exit(f"The {name} process did not start. See {STATE / name}.log")
        time.sleep(0.5)


def _answer(url: str, method: str = "GET") -> object:
    secret = os.environ.get("PREFECT_API_AUTH_STRING", "")
    auth = httpx.BasicAuth(*secret.split(":", 1)) if ":" in secret else None
    with suppress(httpx.HTTPError):
        return httpx.request(method, url, auth=auth, trust_env=False).raise_for_status().json()
    return None


def _is_ready(url: str, pool: str) -> bool:
    workers = _answer(f"{url}/api/work_pools/{pool}/workers/filter", "POST")
    return isinstance(workers, list) and f"{pool}-{os.getpid()}" in [w["name"] for w in workers]


def _recorded() -> dict[str, list[float]]:
    return json.loads(PROCESSES.read_text()) if PROCESSES.exists() else {}


def _family(record: list[float]) -> list[psutil.Process]:
    """A process that was started here, and its descendants. Its number may since be another's."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(int(record[0]))
        if abs(process.create_time() - record[1]) < 2 and _is_running(process):
            return [process, *process.children(recursive=True)]
    return []


def _is_running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


if __name__ == "__main__":
    os.environ.update(PRIVATE)
    commands = {"up": up, "down": down, "register": register}
    if len(sys.argv) != 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    from headsmith.errors import HeadsmithError

    try:
        commands[sys.argv[1]]()
    except HeadsmithError as error:
        sys.exit(f"Error: {error}")
