import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 - SciPy has its own BLAS, which must be loaded to be limited
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from clearwell.errors import InputError
from clearwell.runtime import servers
from clearwell.runtime.endpoints import Endpoint

# A busy machine is no fault of the code.
settings.register_profile(
    "untimed", settings.default, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("untimed")

# Started first, so that no worker is left with a long file when the others have finished.
SLOWEST = (
    "tests/test_tilburg.py",
    "tests/test_examples.py",
    "tests/replay/test_promises.py",
    "tests/replay/test_hard_times.py",
    "tests/cli/test_replay.py",
    "tests/report/test_page.py",
    "tests/replay/test_upsets.py",
    "tests/test_sludge.py",
    "tests/models/",
    "tests/calibrator/",
    "tests/cli/",
    "tests/estimator/",
    "tests/controller/",
    "tests/corrector/",
)
SERVER_FIXTURES = {"has_mosquitto", "has_influxdb", "start"}
SERVER_FOLDERS = ("tests/api/", "tests/gateway/sources/")
# Most programs here run for less time than they take to compile, and these save a quarter of that.
QUICK_COMPILING = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"


def pytest_addoption(parser):
    parser.addoption(
        "--slow",
        action="store_true",
        help="also run the long tests of accuracy, and compile everything as the commands do",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: a long test of accuracy, run only with --slow")
    config.addinivalue_line("markers", "waits: talks to a server, so mostly waits and has timeouts")
    config.option.loadscopereorder = False  # or xdist starts with the files that have most tests
    _share_a_cache(config)
    if not config.getoption("slow"):
        # The flags are part of the cache's keys, so commands that the tests start inherit them and
        # compile nothing again. `--slow` and .ci/installed run without them.
        os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)
    gc.set_threshold(50_000)  # as in the commands


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    for item in items:
        if SERVER_FIXTURES & set(item.fixturenames) or item.nodeid.startswith(SERVER_FOLDERS):
            item.add_marker("waits")
    items.sort(key=lambda item: [not item.nodeid.startswith(path) for path in SLOWEST])


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, so no collection need search it


@pytest.hookimpl(wrapper=True)
def pytest_assertrepr_compare():
    """Keep failures short. With CI set, pytest would diff long lists whole, for minutes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("CI", raising=False)
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """As in the commands. A second thread only spins, on the core that another worker needs.

    Not through the environment: a command that forgot its own limit should still be found out.
    """
    with threadpool_limits(1, user_api="blas"):
        yield


def _share_a_cache(config):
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


@pytest.fixture(scope="session")
def chromium():
    """The path of a browser for the reports."""
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (path := next(found, None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    return path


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
