import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside plant records, which are for evaluation and not part of the project."""
    root = os.environ.get("CLEARWELL_DATA")
    if not root:
        pytest.skip("set CLEARWELL_DATA to the folder that holds data/ to test on plant records")
    return Path(root) / "data"
