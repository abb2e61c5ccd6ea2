"""The cache, the store and the servers: whether they can be reached and written."""

import shutil
import socket
import uuid
from pathlib import Path
from urllib.parse import urlsplit

from rich.filesize import decimal

from headsmith.cache import cache_folder, nearest_present, writing_problem
from headsmith.doctor.findings import Finding
from headsmith.doctor.probes import probe
from headsmith.errors import HeadsmithError
from headsmith.flows.server import named_server_url
from headsmith.schemas.artifacts import FORMAT_VERSION
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, StorageError

LOW_SPACE_BYTES = 10**9
"""Room for a few heads with pores, and no more."""
SAMPLED_MANIFESTS = 16
CONNECT_TIMEOUT_S = 5
DASK_PORT = 8786


def cache() -> Finding:
    return _folder("cache", cache_folder(), "Set HEADSMITH_CACHE to another folder.")


def store(url: str) -> Finding:
    remedy = "Name another with --store or HEADSMITH_STORE."
    try:
        opened = Store(url)
        root = opened.root
        if root.is_local:
            found = _folder("store", Path(root.path), remedy)
        else:
            remedy = "Check the bucket's name, AWS_ENDPOINT_URL, and the credentials' rights."
            found = _bucket(root)
        if found.status == "broken":
            return found
        remedy = "Upgrade headsmith, or name another store with --store."
        keys = _some_keys(root)
        if not all(map(opened.get, keys)):
            detail = f"{root} holds damaged artifacts, which a run computes again."
            return Finding("store", "store", "note", detail, "headsmith store verify --repair")
    except HeadsmithError as error:
        return Finding("store", "store", "broken", str(error), remedy)
    content = f"It has format {FORMAT_VERSION}." if keys else "It holds no artifact yet."
    return Finding("store", "store", found.status, f"{found.detail} {content}", found.remedy)


def prefect_server() -> Finding:
    if url := named_server_url():
        if not (error := probe("server").error):
            return Finding("server", "prefect", "ok", f"Prefect's server at {url} answers.")
        remedy = "Start it, or unset PREFECT_API_URL: a run needs no server."
        if "/api" not in url:
            remedy = "PREFECT_API_URL must end in /api, as in http://127.0.0.1:4200/api"
        return Finding("server", "prefect", "broken", error, remedy)
    try:
        socket.create_server(("127.0.0.1", 0)).close()
    except OSError as error:
        detail = f"A run's private server cannot listen on 127.0.0.1: {error.strerror}."
        remedy = "Bring the loopback interface up, or set PREFECT_API_URL."
        return Finding("server", "prefect", "broken", detail, remedy)
    detail = "PREFECT_API_URL is not set, so each run has a private server on loopback."
    return Finding("server", "prefect", "ok", detail)


def dask_scheduler(address: str) -> Finding:
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        place = (parts.hostname, parts.port or DASK_PORT)
        socket.create_connection(place, CONNECT_TIMEOUT_S).close()
    except (OSError, ValueError) as error:
        detail = f"Dask's scheduler at {address} does not answer: {error}."
        remedy = "Start it with `dask scheduler`, or leave the setting `dask` out."
        return Finding("server", "dask", "broken", detail, remedy)
    return Finding("server", "dask", "ok", f"{address} takes connections, for Dask.")


def _folder(topic: str, folder: Path, remedy: str) -> Finding:
    """One that is not there is not made: its nearest parent is tried."""
    if problem := writing_problem(folder):
        return Finding(topic, topic, "broken", f"{problem}.", remedy)
    present = nearest_present(folder)
    free = shutil.disk_usage(present).free
    detail = f"{folder} can be {'written' if present == folder else 'made'}, "
    if free < LOW_SPACE_BYTES:
        detail += f"but only {decimal(free)} are free."
        return Finding(topic, topic, "note", detail, f"Make room on its disk. Or: {remedy}")
    return Finding(topic, topic, "ok", f"{detail}with {decimal(free)} free.")


def _bucket(root: Location) -> Finding:
    trial = root / f".partial-{uuid.uuid4().hex}"
    trial.read()  # raises if the bucket is not there, where a write might make it
    trial.write(b"trial")
    try:
        trial.remove()
    except StorageError as error:
        remedy = "Allow deletion, which `store gc` and `store forget` need."
        return Finding("store", "store", "note", f"{error}.", remedy)
    return Finding("store", "store", "ok", f"{root} can be read and written.")


def _some_keys(root: Location) -> list[str]:
    """Listing them all would take minutes in a large store."""
    folders = (root / "artifacts").names()[:SAMPLED_MANIFESTS]
    names = (name for folder in folders for name in (root / f"artifacts/{folder}").names()[-1:])
    return [name.removesuffix(".json") for name in names if name.endswith(".json")]
