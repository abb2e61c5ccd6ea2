import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

KEPT_VARIABLES = {"HEADSMITH_CACHE", "HEADSMITH_TEST_DATA", "HEADSMITH_MEDIAPIPE_WHEEL"}
SLOWEST_FILES = ("cli", "docs", "dataset_commands", "ct", "training_command", "synth_runs", "faces")


def pytest_collection_modifyitems(items):
    """These start first, so that no process is left alone with one of them at the end."""
    slow = {f"test_{name}" for name in SLOWEST_FILES}
    items.sort(key=lambda item: item.path.stem not in slow)


def pytest_configure(config):
    """Keep the tests away from the developer's own settings, servers and accounts."""
    for name in set(os.environ) - KEPT_VARIABLES:
        if name.startswith(("HEADSMITH_", "PREFECT_", "AWS_", "FSSPEC_")):
            del os.environ[name]
    prefect_home = tempfile.mkdtemp(prefix="headsmith-prefect-")
    config.add_cleanup(lambda: shutil.rmtree(prefect_home, ignore_errors=True))
    os.environ.update(
        DO_NOT_TRACK="1",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_HOME=prefect_home,
        AWS_EC2_METADATA_DISABLED="true",
        # The tests run side by side, and threads that wait for a busy core spin.
        OMP_NUM_THREADS="1",
        OPENBLAS_NUM_THREADS="1",
    )


@pytest.fixture(scope="session")
def test_data() -> Path:
    """The folder of real photos and scans that `HEADSMITH_TEST_DATA` names."""
    folder = os.environ.get("HEADSMITH_TEST_DATA")
    if not folder:
        pytest.skip("HEADSMITH_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def head_model():
    from headsmith.models.head.builtin import builtin_head

    return builtin_head()


@pytest.fixture(scope="session")
def _moto():
    from faulty_s3 import FaultyS3

    server = FaultyS3()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in server.variables.items():
            patch.setenv(name, value)
        yield server
    server.stop()


@pytest.fixture(scope="session")
def s3_server(_moto):
    """The address of moto's S3 server, on loopback."""
    return _moto.url


@pytest.fixture
def s3(_moto):
    """That server, to watch or to break."""
    _moto.reset()
    yield _moto
    _moto.reset()


@pytest.fixture
def bucket(s3_server) -> str:
    """The URL of a new, empty bucket."""
    import boto3

    name = f"test-{uuid.uuid4().hex}"
    boto3.client("s3", endpoint_url=s3_server).create_bucket(Bucket=name)
    return f"s3://{name}"


@pytest.fixture(params=["folder", "bucket"])
def place(request, tmp_path) -> str:
    """An empty folder, and then an empty bucket."""
    return str(tmp_path) if request.param == "folder" else request.getfixturevalue("bucket")


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    """A whole Prefect server on loopback, as a user would start it."""
    import httpx

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    home = tmp_path_factory.mktemp("prefect")
    command = [sys.executable, "-m", "prefect", "server", "start", "--no-ui"]
    with subprocess.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port)],
        env={**os.environ, "PREFECT_HOME": str(home), "PREFECT_API_URL": url},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    ) as server:
        try:
            while True:
                assert server.poll() is None, "Prefect's server did not start"
                with contextlib.suppress(httpx.TransportError):
                    httpx.get(f"{url}/health", trust_env=False).raise_for_status()
                    break
                time.sleep(0.5)
            yield url
        finally:
            server.kill()
