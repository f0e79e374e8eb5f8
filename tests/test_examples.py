"""The example plants on outside records, against the figures that the manual publishes."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecasts import ALLOWED, RECORDS, run_peer, tables_of
from clearwell.plant.file import load_plant
from clearwell.replay.feed import steps_of
from clearwell.replay.path_scoring import score_leads
from clearwell.replay.pipeline import Pipeline
from clearwell.replay.run import send_through
from clearwell.replay.scoring import score
from clearwell.replay.trace import Trace
from clearwell.tables.read import read_records
from clearwell.v1.forecast_pb2 import Forecast

EXAMPLES = Path(__file__).parents[1] / "examples"
LONG = {
    "simulated-waterworks",
    "denver-paa",
    "boulder-aeration",
    "tilburg",
}  # with a model that is slow to run
QUICK = {"grand-falls", "manresa"}


class Published(NamedTuple):
    """A row of the README's table: mean absolute errors, and the interval's coverage."""

    label: str
    persistence: float
    peer: float  # the best of those that benchmarks/forecasts.py runs
    twin: float
    coverage: float


PUBLISHED = {
    "denver-paa": Published("Denver", 0.10496, 0.0530, 0.04787, 0.889),
    "boulder-aeration": Published("Boulder", 0.24805, 0.1828, 0.16745, 0.890),
    "tilburg": Published("Tilburg", 1.5576, 1.044, 0.9995, 0.8855),
    "grand-falls": Published("Grand Falls", 0.06973, 0.0609, 0.06185, 0.886),
    "simulated-waterworks": Published("Waterworks", 0.06450, 0.0325, 0.02911, 0.900),
    "apmcm": Published("APMCM", 0.15311, 0.1449, 0.14379, 0.894),
    "gecco": Published("GECCO", 0.003048, 0.002040, 0.002069, 0.900),
    "manresa": Published("Manresa", 13.0, 12.05, 12.009, 0.899),
    "kwater-flows": Published("K-water", 90.664, 74.46, 67.72, 0.901),
}


def replayed(shared_data, example, rows=None):
    """Without the second run that a report sets beside it, which no figure here depends on."""
    plant = load_plant(EXAMPLES / example / "plant.toml")
    records = read_records(plant, tables_of(example, shared_data))
    records = replace(records, times=records.times[:rows], values=records.values[:rows])
    pipeline, curves = Pipeline(plant), {}
    pipeline.listen(Forecast, lambda made: curves.update({made.issued.seconds: made.dosing}))
    trace = Trace(plant, steps_of(plant, records), pipeline)
    send_through(pipeline, plant, records, lambda: None)
    return plant, trace, curves


@pytest.mark.parametrize("example", PUBLISHED)
def test_the_readme_gives_the_figures_that_are_checked(example):
    published = PUBLISHED[example]
    lines = (EXAMPLES.parent / "README.md").read_text(encoding="utf-8").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| {published.label},"))
    *errors, coverage = (cell.strip(" *") for cell in row.split("|")[3:7])
    for cell, figure in zip(errors, published[1:4], strict=True):
        last_digit = 10.0 ** -len(cell.partition(".")[2])
        assert float(cell) == pytest.approx(figure, abs=0.51 * last_digit)
    assert float(coverage.rstrip("%")) == pytest.approx(100 * published.coverage, abs=0.51)


@pytest.mark.parametrize(
    "example",
    [
        name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
        for name in RECORDS
        if name != "tilburg"  # whose one replay serves test_tilburg.py
    ],
)
def test_accuracy_and_coverage(shared_data, example):
    plant, trace, curves = replayed(shared_data, example)
    check_the_published_figures(example, trace)
    if plant.actuators:
        check_the_response_to_dose(curves, shared_data / example / "truth.csv")


def check_the_published_figures(example, trace):
    plant, published = trace.plant, PUBLISHED[example]
    start = datetime.fromisoformat(RECORDS[example].score_from).replace(tzinfo=plant.clock.zone)
    scores = score(trace, int(start.timestamp()))
    errors = scores.overall.errors
    assert errors["persistence"].mae == pytest.approx(published.persistence, rel=0.001)
    # The margin is for other processors, whose rounding takes a training elsewhere.
    assert errors["twin"].mae == pytest.approx(published.twin, rel=0.02)
    assert errors["twin"].mae <= ALLOWED * published.peer
    assert all(0.86 <= lead.coverage <= 0.94 for lead in score_leads(trace, scores))
    assert errors["twin"].steps >= 0.98 * scores.scorable
    assert scores.overall.coverage == pytest.approx(published.coverage, abs=0.015)
    return scores


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(QUICK))
def test_the_benchmark_runs_the_peer_to_its_published_figure(shared_data, example, tmp_path):
    _, errors, _ = run_peer(example, shared_data.parent, tmp_path)
    assert errors.pop("persistence") == pytest.approx(PUBLISHED[example].persistence, rel=0.001)
    assert min(errors.values()) == pytest.approx(PUBLISHED[example].peer, rel=0.01)


@pytest.mark.parametrize("example", sorted(LONG))
def test_smoke_on_the_start_of_a_long_record(shared_data, example):
    """A smoke test, not one of accuracy: 400 rows are too few to learn from.

    The model must run and the twin must do little harm. `--slow` scores the whole record.
    """
    plant, trace, curves = replayed(shared_data, example, rows=400)
    scores = score(trace)
    errors = scores.overall.errors
    assert np.isfinite(trace.outputs.prediction).mean() >= 0.98
    assert errors["twin"].steps >= 0.98 * scores.scorable > 0
    assert errors["twin"].mae < 1.1 * errors["persistence"].mae
    assert scores.overall.coverage > 0.8
    if plant.actuators:
        check_the_response_to_dose(curves, shared_data / example / "truth.csv")


def dose_gains(curves, truth_file):
    """Return each step's rise of the residual per mg/L, for 0.2 mg/L more, and the true one."""
    rows = {}
    for time, curve in curves.items():
        low, high = np.interp([curve.assumed, curve.assumed + 0.2], curve.doses, curve.residuals)
        gain = (high - low) / 0.2
        rows[time] = {"steady": gain, "at horizon": gain * curve.reach}
    truth = pd.read_csv(truth_file)
    truth.index = [int(time.timestamp()) for time in pd.to_datetime(truth["time"], utc=True)]
    return pd.DataFrame.from_dict(rows, orient="index").assign(truth=truth["residual_per_dose"])


def check_the_response_to_dose(curves, truth_file):
    gains = dose_gains(curves, truth_file)
    assert (gains["steady"] > 0).all()
    means = gains.dropna(subset="truth").mean()
    assert means["steady"] == pytest.approx(means["truth"], rel=0.3)
