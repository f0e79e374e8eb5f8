import pytest


@pytest.fixture(scope="session")
def published(shared_data):
    """The folder of reference values."""
    return shared_data.parent / "reference" / "activated-sludge"
