"""The reduced model against the full one, and the optimiser against differences and a search."""

import jax
import numpy as np
import pytest

from clearwell.errors import SolveError
from clearwell.models.sludge import planning
from clearwell.models.sludge.dynamic import simulate
from clearwell.models.sludge.influent import diurnal, scheduled
from clearwell.models.sludge.reduced import ReducedModel
from clearwell.models.sludge.steady import steady_state
from tests.models.sludge.plants import downpour, table, works_of
from tests.sludge_support import sludge_plant

ASM3_WITH_DIFFUSERS = {
    "model": "asm3",
    "temperature": "15 degC",
    "influent": {"flow": "10000 m3/d", "COD": "380 mg/L", "NH4-N": "30 mg/L"},
    "return": {"ratio": 1.0},
    "waste": {"flow": "180 m3/d"},
    "settler": {"model": "takacs", "area": "900 m2", "height": "4 m"},
    "aeration": {"depth": "5 m"},
    # Too little air for the day's peak, so the loop leaves its setpoint.
    "tanks": {
        "anoxic": {"volume": "1200 m3"},
        "aerated": {"volume": "3500 m3", "oxygen": "2 mg/L", "max_airflow": "4200 m3/h"},
    },
}


def reduced_run(flowsheet, state, rows):
    def run(settings):
        model = ReducedModel(flowsheet.layout, flowsheet.constants, state.values)
        return model.run(model.start, settings, 1 / 96, 3)[1]

    return np.asarray(jax.jit(run)((rows[:-1] + rows[1:]) / 2))


@pytest.mark.parametrize("name", ["bsm1-closed-loop", "everything", "asm3"])
def test_the_reduced_model_follows_the_full_one_through_a_day_and_a_storm(name):
    flowsheet = works_of(ASM3_WITH_DIFFUSERS if name == "asm3" else table(name))
    start, outputs = steady_state(flowsheet).state, flowsheet.layout.outputs
    storm = scheduled(flowsheet, *downpour(flowsheet, days=1))
    # In g/m3, of the root mean square. The storm's solids do not fit the lumped settler so well.
    for schedule, allowed in ((diurnal(flowsheet, 1, 0.4), 0.15), (storm, 0.5)):
        full = simulate(flowsheet, start, schedule)
        error = reduced_run(flowsheet, start, schedule.rows) - full.outputs[1:]
        rms = dict(zip(outputs, np.sqrt(np.mean(error**2, axis=0)), strict=True))
        assert max(rms["effluent NH4-N"], rms["effluent NO3-N"]) < allowed
        assert rms["blower power"] < 0.04 * full["blower power"].mean()


@pytest.fixture(scope="module")
def case():
    """The small plant's air and recycle over a day, of which the afternoon is dear."""
    flowsheet = sludge_plant().flowsheet
    layout, rows = flowsheet.layout, diurnal(flowsheet, 1, 0.4).rows[1::2]
    structure = planning.Structure(
        layout,
        ("last kla", "internal Q"),
        ("last NH4-N", "last NO3-N"),
        (("effluent TN",),),
        1 / 48,
        48,
        2,
    )
    dear = (np.arange(48) >= 24) & (np.arange(48) < 36)
    problem = planning.Problem(
        flowsheet.constants,
        steady_state(flowsheet).state.values,
        rows,
        np.ones_like(rows),
        planning.Prices(0.1 + 0.2 * dear, np.ones(1), np.ones(1), dear[None], np.full(1, 70.0)),
        ceilings=np.array([4.0, 40.0]),
        weights=np.array([0.2, 0.06]),
        sludge_values=np.full(len(layout.model.names) - layout.model.solubles, -1e-8),
        lowest=np.array([10.0, 0.0]),
        highest=np.array([300.0, 60000.0]),
        max_change=np.array([30.0, 5000.0]),
        present=np.array([160.0, 25000.0]),
        free=np.array([True, True]),
        usual=np.array([160.0, 25000.0]),
    )
    return structure, problem


def cost(case, unknowns):
    scales = planning.Scales(np.float64(300), np.float64(80), case[1].weights)
    (value, _), gradient = planning.cost_and_gradient(case[0], unknowns, case[1], scales)
    return value, gradient


def solved(case, evaluations=150, **changes):
    structure, problem = case
    guess = np.tile(problem.usual, (48, 1))
    return planning.solve(structure, problem._replace(**changes), guess, evaluations)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_is_that_of_central_differences(case, seed):
    random = np.random.default_rng(seed)
    unknowns = np.append(random.uniform(0.1, 0.9, 50), np.ones(len(case[1].sludge_values)))
    steps = 1e-6 * np.eye(len(unknowns))
    differences = [cost(case, unknowns + h)[0] - cost(case, unknowns - h)[0] for h in steps]
    assert cost(case, unknowns)[1] == pytest.approx(np.array(differences) / 2e-6, 1e-4, 1e-7)


def test_a_plan_is_cheaper_on_the_full_model_than_any_steady_air_that_does_as_well(case):
    flowsheet, problem = sludge_plant().flowsheet, case[1]

    def judged(air, recycle):
        schedule, layout = diurnal(flowsheet, 1, 0.4), flowsheet.layout
        for name, values in (("last kla", air), ("internal Q", recycle)):
            schedule.rows[:, layout.settings[name]] = np.resize(np.repeat(values, 2), 97)
        run = simulate(flowsheet, steady_state(flowsheet).state, schedule)
        power = (run["blower power"] + run["pump power"])[1::2]
        return problem.prices.energy @ power, np.maximum(run["last NH4-N"] - 4, 0).mean()

    prices = problem.prices._replace(products=np.zeros(1), demand=np.zeros(1))
    bill, excess = judged(*solved(case, prices=prices).settings.T)
    steady = [judged(air, 25000) for air in range(40, 301, 20)]
    assert bill < 0.97 * min(cost for cost, over in steady if over <= max(excess, steady[-1][1]))


def test_a_plan_keeps_its_ranges_its_rates_and_what_is_not_free(case):
    problem = case[1]
    settings = solved(case, free=np.array([True, False])).settings
    assert settings[:, 1] == pytest.approx(25000)
    assert 10 <= settings[:, 0].min() < settings[:, 0].max() - 50 <= 250
    assert np.abs(np.diff(settings[:, 0], prepend=160)).max() < 1.1 * problem.max_change[0]


def test_a_demand_charge_lowers_the_peak_unless_it_is_paid_already(case):
    def peak(price, so_far):
        prices = case[1].prices._replace(demand=np.full(1, price), peaks=np.full(1, so_far))
        return solved(case, prices=prices).outlook.power[24:36].max()

    assert peak(5.0, 0.0) < peak(0.0, 0.0) - 2
    assert peak(5.0, 120.0) > peak(5.0, 0.0) + 2


def test_a_limit_that_is_far_over_is_not_mended_by_breaking_a_higher_one(case):
    # Only leaving the ammonium alone would bring the nitrate anywhere near 1 g/m3.
    alone, both = (solved(case, ceilings=np.array([4.0, top])).outlook for top in (40.0, 1.0))
    assert both.limited[:, 1].mean() < alone.limited[:, 1].mean()
    assert both.limited[:, 0].mean() < 4


def test_nitrifiers_are_worth_keeping_and_a_state_that_is_not_finite_is_an_error(case):
    model = case[0].layout.model
    values = solved(case, 20, sludge_values=0 * case[1].sludge_values).sludge_values
    assert model.names[model.solubles + values.argmin()] == "X_BA"
    with pytest.raises(SolveError, match="no finite numbers"):
        solved(case, factors=np.nan * case[1].factors)
