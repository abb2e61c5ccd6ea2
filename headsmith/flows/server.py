"""The Prefect server that a run reports to: the user's, or else a private one.

Prefect's own temporary server outlives a killed run, shares one database among all runs, and keeps
their file names there. This one lives on loopback, with a database of its own, for as long as the
process that started it.
"""

import asyncio
import atexit
import functools
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

from headsmith.cache import cache_folder, write_atomically
from headsmith.errors import HeadsmithError
from headsmith.flows.importing import importing

SERVER_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
}


def named_server_url() -> str | None:
    return os.environ.get("PREFECT_API_URL") or None


def is_private_server() -> bool:
    """Whether flows that are called here report to this process's own server."""
    from prefect.settings import get_current_settings

    started = private_server_url.cache_info().currsize > 0
    return started and get_current_settings().api.url == private_server_url()


@functools.cache
def private_home() -> str:
    """The private server's folder, which goes when it does."""
    return tempfile.mkdtemp(prefix="headsmith-prefect-")


@functools.cache
def private_server_url() -> str:
    """Returns at once: requests wait in the socket's queue while the server starts."""
    _keep_loopback_off_proxies()
    home = private_home()
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, home],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=tempfile.gettempdir(),
        env={**inherited, **SERVER_SETTINGS, "PREFECT_HOME": home},
        start_new_session=True,  # out of Ctrl-C's reach, so that the flow can report its end
    )
    atexit.register(_stop, process, home)
    assert process.stdout is not None
    port = process.stdout.readline().strip()
    if not port.isdigit():
        raise HeadsmithError("Prefect's server cannot listen on 127.0.0.1. Set PREFECT_API_URL.")
    return f"http://127.0.0.1:{int(port)}/api"


def _keep_loopback_off_proxies() -> None:
    """Prefect's client would ask the user's proxy for 127.0.0.1. Workers inherit the exception."""
    proxies = urllib.request.getproxies_environment()
    exempt = proxies.pop("no", "")
    if proxies and exempt != "*":
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{exempt},127.0.0.1".lstrip(",")


def _stop(process: subprocess.Popen[bytes], home: str) -> None:
    process.kill()
    process.communicate()
    shutil.rmtree(home, ignore_errors=True)


def _end_with_parent(home: str) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


def _make_database(file: Path) -> None:
    """A copy of the empty one that Prefect's migrations made before, since they take seconds."""
    import prefect
    from prefect.server.database import provide_database_interface

    empty = cache_folder() / "prefect" / f"empty-{prefect.__version__}.db"
    with suppress(OSError, sqlite3.Error):
        shutil.copyfile(empty, file)
        with closing(sqlite3.connect(file)) as database:
            if database.execute("SELECT count(*) FROM flow_run").fetchone() == (0,):
                return
    file.unlink(missing_ok=True)
    asyncio.run(provide_database_interface().create_db())
    with suppress(OSError), closing(sqlite3.connect(file)) as database:
        write_atomically(empty, database.serialize())


def _serve(home: str) -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_end_with_parent, args=[home], daemon=True).start()

    with importing(own_process=True):
        import uvicorn
        from prefect.server.api.server import create_app

        _make_database(Path(home, "prefect.db"))
        app = create_app(ephemeral=True, webserver_only=True, final=True)
    # Its lifespan would start background work, but nobody will look at this server's history.
    uvicorn.Server(uvicorn.Config(app, lifespan="off", log_level="error")).run([listener])


if __name__ == "__main__":
    _serve(sys.argv[1])
