import os
import shutil
import sys

import pytest

from tests.deploy.cluster import Release
from tests.deploy.containers import Machine
from tests.deploy.tools import ROOT, dockerfile, output


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """The package, built from just what the Dockerfile copies, and without its dependencies."""
    folder = tmp_path_factory.mktemp("image")
    (source := folder / "source").mkdir()
    for line in dockerfile("COPY"):
        for name in () if line.startswith("--from") else line.split()[:-1]:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / name, ignore=lambda *_: ["__pycache__"])
            else:
                shutil.copy(ROOT / name, source)
    uv = {"env": os.environ}  # for its index and its cache
    output("uv", "build", "--wheel", "--python", sys.executable, "--out-dir", folder, source, **uv)
    (built,) = folder.glob("*.whl")
    options = "--python", sys.executable, "--no-deps", "--target", folder / "site"
    output("uv", "pip", "install", *options, built, **uv)
    where = "import clearwell; print(clearwell.__file__)"
    assert str(folder) in output("python", "-c", where, env={"PYTHONPATH": str(folder / "site")})
    return folder / "site"


@pytest.fixture
def machine(has_mosquitto, has_influxdb, wheel, tmp_path):
    return Machine(tmp_path, wheel)


@pytest.fixture
def release(tmp_path):
    with Release(tmp_path).serving() as serving:
        yield serving
