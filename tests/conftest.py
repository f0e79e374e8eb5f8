import os
import tempfile
from pathlib import Path

import pytest

from clearwell.errors import InputError
from clearwell.runtime import servers
from clearwell.runtime.endpoints import Endpoint


def pytest_configure(config):
    """Give the run's processes one cache of compiled programs, which is never the user's own."""
    if hasattr(config, "workerinput"):  # a worker inherits it
        return
    if not (folder := os.environ.get("CLEARWELL_TEST_CACHE")):
        scratch = tempfile.TemporaryDirectory(prefix="clearwell-", ignore_cleanup_errors=True)
        config.add_cleanup(scratch.cleanup)
        folder = scratch.name
    os.environ["CLEARWELL_CACHE"] = folder
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside plant records, which are for evaluation and not part of the project."""
    root = os.environ.get("CLEARWELL_DATA")
    if not root:
        pytest.skip("set CLEARWELL_DATA to the folder that holds data/ to test on plant records")
    return Path(root) / "data"


def _installed(name, package):
    try:
        servers.find_program(name, package)
    except InputError as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))


@pytest.fixture(scope="session")
def has_mosquitto():
    _installed("mosquitto", "mosquitto")


@pytest.fixture(scope="session")
def has_influxdb():
    _installed("influxd", "influxdb")


@pytest.fixture
def broker(has_mosquitto, tmp_path):
    """A running Mosquitto that admits anyone. Its `endpoint` says where."""
    with servers.mosquitto(tmp_path / "broker", servers.free_port()) as child:
        child.endpoint = Endpoint(f"mqtt://127.0.0.1:{child.port}")
        yield child


@pytest.fixture
def influx(has_influxdb, tmp_path):
    """A running, empty InfluxDB that admits anyone. Its `endpoint` says where."""
    with servers.influxdb(tmp_path / "influx", servers.free_port()) as child:
        child.endpoint = Endpoint(f"http://127.0.0.1:{child.port}")
        yield child
