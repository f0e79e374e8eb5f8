"""A turbidity plant through the command and the services, against the virtual works' truth."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from clearwell.cli.main import app
from clearwell.controller.service import Controller
from clearwell.errors import InputError
from clearwell.plant.file import load_plant, parse_plant
from clearwell.processes.turbidity import virtual
from clearwell.processes.turbidity.config import RECORDED, train_of
from clearwell.processes.turbidity.robustness.study import RobustnessStudy
from clearwell.recorder.watch import LimitStatus, PlantMonitor
from clearwell.replay.run import replay
from clearwell.runtime import checkpoint
from clearwell.tables.records import Records
from clearwell.twin.service import TwinService
from clearwell.v1.forecast_pb2 import Estimate, Forecast
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame
from tests.support import replay_outputs
from tests.train_support import DAY, START, TrueWorks, simulated_steps

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples"
TABLE = EXAMPLES / "coagulation/records.csv"
SMALL = (ROOT / "docs/robustness.md").read_text().split("```toml\n")[1].split("```")[0]


def study(out, plant_file, *words):
    words = ["robustness", plant_file, *words, "--out", out]
    CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    return json.loads((out / "summary.json").read_text()), (out / "report.html").read_text()


def small_records(days):
    """For the manual's plant file."""
    random = np.random.default_rng(0)
    raw, alum = np.exp(random.normal(2, 0.5, days)), random.uniform(12, 36, days)
    settled = raw**0.5 * (0.1 + 4 / alum) * np.exp(random.normal(0, 0.03, days))
    return np.column_stack([raw, random.uniform(5, 20, days), alum, settled])


def frames(plant, rows, start=0):
    for step, row in enumerate(rows, start):
        pairs = [(n, v) for n, v in zip(plant.signals, row, strict=True) if not np.isnan(v)]
        samples = [{"signal": n, "value": v, "quality": QUALITY_GOOD} for n, v in pairs]
        yield Frame(step=step, samples=samples)


def test_the_virtual_works_true_optimum_is_found(tmp_path):
    text = (EXAMPLES / "coagulation/plant.toml").read_text()
    text = text.replace("Virtual coagulation works", "<b>Works</b>").replace("summer =", "# ")
    (plant_file := tmp_path / "plant.toml").write_text(text.replace("warmer =", "# "))
    summary, page = study(tmp_path, plant_file, TABLE)
    assert min(model["blocked_r"] for model in summary["models"].values()) >= 0.9

    truth = TrueWorks(load_plant(plant_file))
    usual, doubled = (
        {row["lambda"]: row for row in summary["scenarios"][name]["operations"]}
        for name in (RECORDED, "doubled")
    )
    assert summary["recommendation"] == usual[1]["settings"]
    for risk_weight in (0, 1):
        found = truth.objective(usual[risk_weight]["settings"], risk_weight)
        assert found <= 1.05 * truth.optimum(risk_weight)
    loose, steady = (truth.outlet(usual[risk_weight]["settings"]) for risk_weight in (0, 1))
    assert steady.std() < loose.std()
    assert usual[1]["mean"] == pytest.approx(steady.mean(), rel=0.1)
    assert usual[1]["draws"] == 1000
    assert doubled[1]["settings"]["coagulant"] > 1.1 * usual[1]["settings"]["coagulant"]

    assert page.index('id="skill"') < page.index('id="days0-chart"') < page.index("trade0-chart")
    assert "&lt;b&gt;Works" in page
    assert "Simulated" in page


def test_the_membrane_train_and_one_of_its_processes_alone():
    plant = load_plant(EXAMPLES / "membrane/plant.toml")
    steps, truth = simulated_steps(plant, 200, seed=1), TrueWorks(plant)
    chained = RobustnessStudy(plant, *steps).run_scenario(RECORDED).recommendation.settings
    assert truth.objective(chained, 1) <= 1.05 * truth.optimum(1)

    alone = RobustnessStudy(plant, *steps, "contact-filter").run_scenario(RECORDED).runs[-1]
    true = truth.run(alone.settings)["contact_turbidity"].mean()
    assert alone.outcome.mean == pytest.approx(true, rel=0.15)


def test_grand_falls_gets_no_recommendation(shared_data, tmp_path):
    tables = (shared_data / "grand-falls-wtp").glob("*.csv")
    summary, page = study(tmp_path, EXAMPLES / "grand-falls-turbidity/plant.toml", *tables)
    model = summary["models"]["treatment"]
    assert 0.2 < model["blocked_r"] < model["shuffled_r"] - 0.1 < 0.6
    assert summary["recommendation"] is None
    assert "too little skill" in page
    assert "days0-chart" not in page


def test_too_few_records_name_the_signal_that_is_short():
    rows = small_records(200)
    rows[50:, 2] = np.nan
    with pytest.raises(InputError, match=r"have 50 such steps; alum has the fewest"):
        RobustnessStudy(parse_plant(SMALL), rows, START + DAY * np.arange(200))


def test_the_controller_advises_what_the_command_finds_and_not_in_a_flood():
    plant, rows = parse_plant(SMALL), small_records(100)
    controller = Controller(plant)
    advised = [controller.handle(frame)[0].advice[0] for frame in frames(plant, rows)]
    assert not any(advice.HasField("value") for advice in advised[:-1])
    assert "Too few" in advised[0].reason

    offline = RobustnessStudy(plant, rows, START + DAY * np.arange(100))
    found = offline.run_scenario(RECORDED).recommendation
    checkpoint.restore(plant, resumed := Controller(plant), checkpoint.snapshot(plant, controller))
    later = {
        "The best fixed value": [7, 12, 20, 0.75],
        "do not cover": [900, 12, 20, 1],
        "raw lacks a good value": [np.nan, 12, 20, 1],
        "settled is over its limit": [7, 12, 36, 9],
        "higher than the model can explain": [7, 12, 36, 1.5],
    }
    advised = [resumed.handle(frame)[0].advice[0] for frame in frames(plant, later.values(), 100)]
    assert [why in advice.reason for why, advice in zip(later, advised, strict=True)] == [True] * 5
    ordinary, *others = advised
    assert ordinary.value == pytest.approx(found.settings["alum"])
    assert not any(advice.HasField("value") for advice in others)

    (years_later,) = frames(plant, [[7, 12, 20, np.nan]], start=1100)
    assert "Too few" in resumed.handle(years_later)[0].advice[0].reason


def test_days_of_standstill_written_as_zero_change_nothing():
    plant, rows, times = parse_plant(SMALL), small_records(140), START + DAY * np.arange(140)
    rows[::7, 2:] = 0
    zeros = RobustnessStudy(plant, rows, times)
    rows[::7] = np.nan
    blanks = RobustnessStudy(plant, rows, times)
    assert zeros.stopped_steps == 20
    assert np.array_equal(zeros.study.parcels, blanks.study.parcels)


def test_a_setting_in_any_unit_is_checked_as_a_dose():
    text = SMALL.replace('alum = { unit = "mg/L" }', 'alum = { unit = "L/h" }').split("[prices]")[0]
    assert train_of(parse_plant(text)).settings["alum"].is_dose


def test_the_twin_foresees_water_that_is_on_its_way_and_resumes():
    plant = parse_plant(SMALL.replace("limit =", 'delay = "1 d"\nlimit ='))
    rows = small_records(125)
    rows[:, 3] = np.roll(rows[:, 3], 1)
    twin, values = TwinService(plant), []
    for frame in frames(plant, rows):
        if frame.step == 115:
            saved = checkpoint.snapshot(plant, twin)
            checkpoint.restore(plant, twin := TwinService(plant), saved)
        values.append(twin.handle(Estimate(frame=frame))[0].value)
    assert not any(values[:100])
    assert values[101:-1] == pytest.approx(rows[102:, 3], rel=0.15)


def test_a_replay_reports_the_last_advice_in_the_files_unit():
    plant = parse_plant(
        SMALL.replace('alum = { unit = "mg/L"', 'alum = { role = "dose", unit = "ug/L"')
    )
    rows = small_records(104) * [1, 1, 1000, 1]
    rows[-1] = 7, 12, 20_000, 0.75
    records = Records(START + DAY * np.arange(104), rows)
    summary, texts = replay_outputs(replay(plant, records), records, None)
    assert 12_000 < summary["operating_point"]["last"]["alum"]["value"] < 36_000
    assert "The best fixed value at lambda 1" in texts["report.html"]
    assert "A method with fewer forecasts has no bar" in texts["report.html"]
    assert summary["overall"]["errors"]["twin"]["steps"] > 90


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["alum"]', '["allum"]', "did you mean alum"),
        ('["temperature"]', '["settled"]', "cannot be both"),
        ('inlet = "raw"', "", "inlet: is missing"),
        ("worth = 0.01", "", "worth: is missing"),
        ("limit = 2.0", 'delay = "5 h"', "whole number of steps"),
        ("raw = 2", "alum = 2", "not the inlet or a condition"),
        ('alum = { unit = "mg/L" }', 'alum = { unit = "L/h" }', "a priced chemical is a dose"),
        ("[prices]", "[actuators.alum]\nrange = [1, 2]\nmax_change = 1\n[prices]", "belongs in"),
        ("[prices]", "[turbidity.ranges]\nalum = [3, 2]\n[prices]", "lowest, highest"),
    ],
)
def test_a_wrong_plant_file_is_refused_with_the_cause(old, new, cause):
    assert old in SMALL
    with pytest.raises(InputError, match=cause):
        parse_plant(SMALL.replace(old, new))


def test_the_examples_records_are_the_virtual_works():
    stored = np.genfromtxt(TABLE, delimiter=",", names=True)
    for name, values in virtual.records(730, seed=0).items():
        assert stored[name] == pytest.approx(values, rel=1e-3)


def test_a_forecast_over_the_limit_is_recorded_as_a_breach():
    watched, when = PlantMonitor(parse_plant(SMALL), wait=5), {"seconds": START}
    for value, standing in ((1.0, LimitStatus.WITHIN), (2.5, LimitStatus.LIKELY_BREACH)):
        forecast = Forecast(issued=when, time=when, value=value, low=value, high=value)
        assert f"standing={float(standing)}" in watched.lines(forecast)[-1]
