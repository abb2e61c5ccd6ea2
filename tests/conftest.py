import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

KEPT_VARIABLES = {"HEADSMITH_CACHE", "HEADSMITH_TEST_DATA", "HEADSMITH_MEDIAPIPE_WHEEL"}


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
