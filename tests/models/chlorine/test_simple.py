import numpy as np
import pytest

from clearwell.models.chlorine import simple
from clearwell.models.chlorine.block import Block
from tests.models.chlorine import reference

WATER = np.array([0.0, 0.0, 0.06, 0.012, 0.0, 0.20, 1.08])
BLOCKS = reference.waters(45, seed=11)


def test_check_values():
    # Radau at a relative tolerance of 1e-11, worked out before this code was written.
    outlet = simple.react(Block(np.array([3.0, 4.0, 5.0]), 4.0, WATER))
    assert np.asarray(outlet.free) == pytest.approx([0.06567, 0.25374, 0.56115], abs=1e-3)


@pytest.mark.parametrize(
    "chain",
    [(1.3e4, 120.0, 10.0), (50.0, 50.0, 50.0), (50.0, 50.0 + 1e-9, 5.0), (20.0, 90.0, 20.0)],
    ids=["paper", "all equal", "nearly equal", "out of order"],
)
def test_agrees_with_scipy(chain):
    k = (*reference.PAPER[:5], *chain, 1.0)
    outlet = simple.react(Block(**BLOCKS), simple.Constants(*k))
    expected = [reference.simple(**block, k=k, rtol=1e-7) for block in reference.each(BLOCKS)]
    np.testing.assert_allclose(np.column_stack(outlet), expected, atol=1e-3, rtol=0)


def test_chlorine_and_nitrogen_are_conserved():
    s = simple.species(Block(**BLOCKS))
    chlorine = s.free + s.monochloramine + s.dichloramine + s.trichloramine + s.reduced
    np.testing.assert_allclose(chlorine, BLOCKS["dose"], atol=1e-6, rtol=0)
    combined = (s.monochloramine + s.dichloramine / 2 + s.trichloramine / 3) * 14.007 / 70.906
    nitrogen = combined + s.nitrate + s.water[:, 4:6].sum(axis=1)
    np.testing.assert_allclose(nitrogen, BLOCKS["water"][:, 4:6].sum(axis=1), atol=1e-9)


def test_more_dose_never_leaves_less_free_chlorine():
    doses = np.linspace(0, 15, 301)[:, None]
    free = simple.react(Block(doses, BLOCKS["hours"], BLOCKS["water"])).free
    assert np.diff(free, axis=0).min() > -1e-12
    assert free.max() > 10
