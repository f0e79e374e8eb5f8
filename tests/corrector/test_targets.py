"""Several targets in one plant."""

import numpy as np
import pytest

import clearwell
from clearwell.errors import InputError
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge import twin
from clearwell.replay.feed import feed
from clearwell.v1.forecast_pb2 import Forecast, Prediction
from tests.sludge_support import sludge_records, sludge_text
from tests.support import hourly, listening, plant_text, run, saved, signal_plant

DRAW = np.random.default_rng(0)
X = 5 + np.sin(np.arange(300) * np.pi / 12) + 0.3 * DRAW.standard_normal(300)
Y = 2 * np.roll(X, 4)  # so x is known a horizon before it shows in y
NITRATE = 'nitrate = { measures = "last NO3-N", unit = "mg/L", ceiling = 12 }'


def both(forecast):
    return signal_plant("y = {}", forecast=forecast)


def points(forecasts, signal):
    paths = (path for forecast in forecasts for path in forecast.paths if path.signal == signal)
    return [[(p.value, p.low, p.high) for p in path.points] for path in paths]


def test_each_target_is_forecast_as_it_would_be_alone():
    together = run(both('["x", "y"]'), hourly(X, Y))
    for name in "xy":
        assert points(together, name) == points(run(both(f'"{name}"'), hourly(X, Y)), name)


def test_the_outputs_hold_each_target_and_say_which_signal_drove_it():
    result = clearwell.backtest(both('["x", "y"]'), hourly(X, Y), score_from="2025-01-08")
    assert set(result.forecasts["signal"]) == {"x"}
    assert result.paths["signal"][:9].tolist() == [*"xxxxyyyyx"]
    (further,) = result.summary["further_targets"]
    assert (further["signal"], next(iter(further["contributions"]))) == ("y", "x")
    assert further["skill"] > 0.7
    assert "y, 4 hours ahead" in saved(result)["report.html"]


def test_the_contributions_add_up_to_the_forecasts_move():
    for forecast, measured in list(zip(run(both('"y"'), hourly(X, Y)), Y, strict=True))[::20]:
        parts = {part.name: part.value for part in forecast.paths[0].contributions}
        assert sum(parts.values()) == pytest.approx(forecast.value - measured, abs=1e-9)
    assert abs(parts["all else"]) < 0.2 * sum(map(abs, parts.values()))


def test_a_target_that_is_silent_leaves_the_others_their_forecasts():
    (last,) = run(both('["x", "y"]'), hourly(np.full(30, np.nan), Y[:30]))[-1:]
    assert not last.HasField("value")
    assert [path.signal for path in last.paths] == ["y"]


@pytest.mark.parametrize(("before", "after"), [('"x"', '["x", "y"]'), ('["x", "y"]', '"x"')])
def test_adding_or_dropping_a_target_costs_the_first_nothing(before, after):
    steps = list(feed(both(before), hourly(X[:130], Y[:130])))
    earlier, unbroken = listening(both(before), Forecast)
    for messages in steps[:120]:
        earlier.send(*messages)
    later, changed = listening(both(after), Forecast)
    later.restore(earlier.snapshot())
    for messages in steps[120:]:
        earlier.send(*messages)
        later.send(*messages)
    assert points(changed, "x") == points(unbroken[120:], "x")


def test_one_run_of_a_sludge_model_serves_every_target(monkeypatch):
    text = sludge_text(NITRATE).replace('"ammonia"', '["ammonia", "nitrate", "solids"]')
    plant, runs, simulate = parse_plant(text), [], twin.simulate
    monkeypatch.setattr(twin, "simulate", lambda *a, **k: runs.append(a) or simulate(*a, **k))
    records = sludge_records(plant, 20, noise=0.0)
    pipeline, predictions, forecasts = listening(plant, Prediction, Forecast)
    for messages in feed(plant, records):
        pipeline.send(*messages)
    assert len(runs) == 20
    assert [len(path.crossings) for path in forecasts[-1].paths] == [1, 1, 0]
    alone = run(
        parse_plant(sludge_text(NITRATE).replace('"ammonia"', '"nitrate"')), records, Prediction
    )
    assert [p.courses[1] for p in predictions] == [p.courses[0] for p in alone]
    solids = predictions[-1].courses[2]
    assert solids.present == pytest.approx(
        1000 * records.values[-1, 3], rel=0.05
    )  # g/L in the file


def test_a_further_target_of_a_waterworks_is_written_in_its_own_unit_and_alarms():
    signal = 'heat = { role = "temperature", unit = "degF", ceiling = "20 degC" }'
    plant = parse_plant(plant_text(signal, head='forecast = ["heat"]'))
    result = clearwell.backtest(plant, hourly(X[:120] / 10, 2.0, np.linspace(50, 70, 120)))
    heat = result.paths.query("signal == 'heat'").dropna(subset="observed")
    assert heat["forecast"].tolist() == pytest.approx(heat["observed"].tolist(), abs=0.8)
    assert result.summary["further_targets"][0]["crossings"]["ceiling"]["limit"] == pytest.approx(
        68
    )
    raised = result.alarms.query("signal == 'heat'").groupby("alarm")["raised"].min()
    assert raised["forecast_breach"] < raised["above_limit"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (plant_text(head='forecast = ["residaul"]'), "forecast: unknown signal; did you mean"),
        (plant_text(head='forecast = ["dose"]'), "forecast: dose is a setting"),
        (plant_text("a = {}", head='forecast = ["a", "a"]'), "forecast: names a twice"),
        (plant_text('a = { outlook_column = "b" }', head='forecast = "a"'), "signals.a: the fore"),
        (plant_text(residual=", floor = 0.2"), r"residual.floor: .* belong in \[limits]"),
        (plant_text("a = { floor = 2, ceiling = 1 }"), "signals.a: floor must be below"),
        (plant_text('a = { floor = "2 mg/L" }'), "signals.a.floor: the signal has no unit"),
        (sludge_text().replace('"mg/L" }', '"mg/L", ceiling = 3 }', 1), "a ceiling already"),
    ],
)
def test_a_wrong_target_or_limit_is_refused_by_its_key(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_plant(text)
