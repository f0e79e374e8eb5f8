import jax
import numpy as np
import pytest

from clearwell.models.chlorine import breakpoint
from clearwell.models.chlorine.block import Block
from tests.models.chlorine import reference

AMMONIA = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0])
BLOCKS = reference.waters(120, seed=12)

# The unified model with Wahman's constants (doi:10.1002/awwa.1146) at a relative tolerance of
# 1e-9, worked out before this code was written. 1 mg N/L, pH 7.5, alkalinity 100, one hour.
# Dose; free, mono-, di-, trichloramine and total at 25 C; total at 5 C.
CURVE = np.array(
    [
        [2, 0.00, 1.99, 0.01, 0.00, 2.00, 2.00],
        [5, 0.00, 4.74, 0.20, 0.00, 4.95, 4.95],
        [7, 0.00, 2.37, 0.72, 0.00, 3.09, 5.14],
        [8, 0.00, 0.94, 0.30, 0.00, 1.24, 4.14],
        [9, 0.36, 0.01, 0.01, 0.03, 0.41, 2.65],
        [10, 1.30, 0.00, 0.00, 0.11, 1.41, 0.88],
        [12, 3.21, 0.00, 0.00, 0.28, 3.48, 1.67],
    ]
)


def run(function, block):
    """Repeat a short batch to the shape of BLOCKS, so that the tests share one compilation."""
    count = max(map(np.size, block._replace(water=0)))
    shapes = Block(**BLOCKS)
    padded = Block(*(np.resize(x, like.shape) for x, like in zip(block, shapes, strict=True)))
    return jax.tree.map(lambda part: np.asarray(part)[:count], function(padded))


def test_breakpoint_curve():
    warm = Block(CURVE[:, 0], 1.0, AMMONIA, temperature=25.0, alkalinity=100.0)
    totals = [run(breakpoint.react, jar).total for jar in (warm, warm._replace(temperature=5.0))]
    found = np.column_stack([*run(breakpoint.species, warm)[:4], *totals])
    np.testing.assert_allclose(found, CURVE[:, 1:], atol=0.02, rtol=0)


def test_monochloramine_after_ten_days():
    # The check values are for preformed monochloramine; here it forms in the first seconds.
    water = AMMONIA * (0.1 + 3 * 14 / 71)
    block = Block(3.0, 240.0, water, np.array([7.0, 8.0, 9.0]), 25.0, 100.0)
    assert run(breakpoint.react, block).total == pytest.approx([0.82, 1.98, 2.67], abs=0.02)


def test_agrees_with_scipy():
    outlet = breakpoint.react(Block(**BLOCKS))
    expected = [reference.unified(**block, rtol=1e-7) for block in reference.each(BLOCKS)]
    np.testing.assert_allclose(np.column_stack(outlet), expected, atol=0.01, rtol=0)


def test_chlorine_and_nitrogen_are_conserved():
    # Steps conserve both exactly. The slack is for the clipping of tiny negative amounts.
    s = breakpoint.species(Block(**BLOCKS))
    assert all(np.min(part) >= 0 for part in s)
    chlorine = s.free + s.monochloramine + s.dichloramine + s.trichloramine + s.reduced
    np.testing.assert_allclose(chlorine, BLOCKS["dose"], atol=2e-3, rtol=0)
    combined = (s.monochloramine + s.dichloramine / 2 + s.trichloramine / 3) * 14 / 71
    nitrogen = combined + s.nitrate + s.nitrogen_gas + s.intermediate + s.water[:, 4:6].sum(axis=1)
    np.testing.assert_allclose(nitrogen, BLOCKS["water"][:, 4:6].sum(axis=1), atol=4e-4, rtol=0)


def test_sunlight_takes_hypochlorite_fastest():
    block = Block(2.0, 4.0, np.zeros(7), np.array([6.0, 7.5, 9.0]), 20.0, 50.0, 800.0)
    acid, neutral, alkaline = -np.log(run(breakpoint.react, block).free / 2.0) / 4.0
    assert neutral == pytest.approx(0.1, abs=0.005)
    assert 3 * acid < alkaline


def test_a_block_does_not_depend_on_its_batch():
    together = breakpoint.react(Block(**BLOCKS)).total
    alone = [run(breakpoint.react, Block(**jar)).total[0] for jar in reference.each(BLOCKS)[:10]]
    np.testing.assert_allclose(alone, together[:10], atol=1e-9)


def test_a_missing_value_spoils_only_its_own_block():
    ph = BLOCKS["ph"].copy()
    ph[3] = np.nan
    free = breakpoint.react(Block(**BLOCKS | {"ph": ph})).free
    assert np.flatnonzero(np.isnan(free)).tolist() == [3]
