import pytest

from tests.live.site import Site


@pytest.fixture
def site(broker, tmp_path, monkeypatch):
    return Site(broker.endpoint, tmp_path / "state", monkeypatch)
