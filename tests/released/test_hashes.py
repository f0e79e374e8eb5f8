"""A plant file has the configuration hashes that it had in each release.

If `layout` changes, spooled messages are set aside. If an owner does, that service starts afresh.
If `basis` does, calibrated versions are outdated. If `behaviour` does, a replay on the live bus is
refused by services of the other release.
"""

import json

import pytest

from tests.released import internals
from tests.released.stored import hashes_of, in_every_release


@pytest.mark.parametrize(
    "path", in_every_release("hashes/*.json") + in_every_release("parameters/*.json")
)
@pytest.mark.parametrize("name", [*internals.HASHES, "owners"])
def test_a_plant_file_keeps_its_hash(name, path):
    released = json.loads(path.read_bytes())
    found = hashes_of(internals.load_plant(path.with_suffix(".toml")))[name]
    if name == "owners":  # a service that had no work in the release has no state to lose
        found = {service: found.get(service) for service in released[name]}
    assert found == released[name]
