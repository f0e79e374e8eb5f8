import numpy as np
import pytest

from clearwell.models.chlorine import decay
from clearwell.models.chlorine.block import Block


def test_demand_then_half_life():
    water = np.array([0.5, np.log(2) / 3])
    block = Block(2.5, 3.0, water, temperature=np.array([10.0, 20.0, 30.0]))
    doubling = decay.Constants(theta=2**0.1)
    assert np.asarray(decay.react(block, doubling).free) == pytest.approx([2**0.5, 1.0, 0.5])
    assert np.asarray(sum(decay.species(block, doubling))) == pytest.approx(2.5)


def test_unmet_demand_is_passed_on():
    outlet = decay.react(Block(0.2, 3.0, np.array([0.5, 0.1])))
    assert outlet.free == outlet.total == 0
    assert np.asarray(outlet.water) == pytest.approx([0.3, 0.1])
