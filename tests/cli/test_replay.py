"""The installed command, run as a user runs it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import plant_text

CLEARWELL = Path(sys.executable).with_name("clearwell")
WITH_A_SHORT_DEMO = (
    sys.executable,
    "-c",
    "from clearwell.processes.disinfection.virtual import demo; "
    "demo._DAYS = 21; import clearwell.cli.main as m; m.main()",
)
OUTPUTS = ["alarms.csv", "forecasts.csv", "paths.csv", "report.html", "summary.json"]


def clearwell(*arguments, cwd, command=(CLEARWELL,), **environment):
    return subprocess.run(
        [*command, *arguments],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A replay over a spring clock change, of a residual that is logged in ug/L."""
    folder = tmp_path_factory.mktemp("work")
    text = plant_text(zone="Europe/Berlin").replace('"mg/L"', '"ug/L"', 1)
    (folder / "plant.toml").write_text(text)
    times = pd.date_range("2025-03-28", periods=120, freq="h", tz="Europe/Berlin")
    residual = (600 + 200 * np.sin(np.arange(120) * np.pi / 12)).round()
    residual[100] = 0
    table = pd.DataFrame({"time": times.tz_localize(None), "residual": residual, "dose": 2.0})
    table[:50].to_csv(folder / "early.csv", index=False)
    table[50:].to_excel(folder / "late.xlsx", index=False)
    arguments = "plant.toml", "late.xlsx", "early.csv", "--score-from", "2025-03-31"
    done = clearwell("replay", *arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, residual


def test_forecasts_are_in_the_plants_zone_and_unit(work):
    folder, residual = work
    assert sorted(contents(folder / "out")) == OUTPUTS
    table = pd.read_csv(folder / "out/forecasts.csv")
    assert list(table)[:7] == ["issued", "time", "signal", "forecast", "low", "high", "observed"]
    assert table.loc[47, ["issued", "time"]].tolist() == [
        "2025-03-29T23:00:00+01:00",
        "2025-03-30T04:00:00+02:00",
    ]
    np.testing.assert_allclose(table.observed, [*residual[4:], *[np.nan] * 4])
    assert table.forecast[80:92].tolist() == pytest.approx(residual[84:96], abs=40)


def test_the_summary_can_be_recomputed_from_the_forecasts(work):
    summary = json.loads((work[0] / "out/summary.json").read_text(encoding="utf-8"))
    table = pd.read_csv(work[0] / "out/forecasts.csv").dropna().query("issued >= '2025-03-31'")
    overall = summary["overall"]
    assert (summary["score_from"], summary["unit"]) == ("2025-03-31T00:00:00+02:00", "ug/L")
    assert overall["errors"]["twin"]["steps"] == len(table)
    for name, column in [("twin", table.forecast), ("persistence", table.persistence)]:
        assert overall["errors"][name]["mae"] == pytest.approx(
            (column - table.observed).abs().mean()
        )
    assert overall["coverage"] == pytest.approx(
        table.observed.between(table.low, table.high).mean()
    )


def test_two_runs_are_identical_whatever_the_order_of_the_files(work):
    folder = work[0]
    arguments = "plant.toml", "early.csv", "late.xlsx", "--score-from", "2025-03-31"
    clearwell(
        "replay", *arguments, "--out", "again", cwd=folder, PYTHONHASHSEED="7", TZ="Asia/Tokyo"
    )
    assert contents(folder / "again") == contents(folder / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("none.toml early.csv", "none.toml: cannot read"),
        ("early.csv plant.toml", "early.csv: not a valid TOML"),
        ("plant.toml none.csv", "none.csv"),
        ("plant.toml early.csv --score-from 1/2/25", "--score-from: cannot read '1/2/25'"),
        ("plant.toml early.csv --score-from 2030-01-01", "leaves nothing to score"),
        ("plant.toml early.csv --out early.csv", "early.csv is a file"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_earlier_output_whole(work, arguments, cause):
    folder = work[0]
    before = contents(folder), contents(folder / "out")
    done = clearwell("replay", *arguments.split(), cwd=folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
    assert (contents(folder), contents(folder / "out")) == before


def test_an_input_is_never_overwritten(work, tmp_path):
    (tmp_path / "forecasts.csv").write_bytes((work[0] / "early.csv").read_bytes())
    done = clearwell("replay", work[0] / "plant.toml", "forecasts.csv", "--out", ".", cwd=tmp_path)
    assert done.returncode == 2
    assert "is an input" in done.stderr


def test_help_loads_no_heavy_library(tmp_path):
    done = clearwell("--help", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"jax", "numpy", "pandas", "plotly", "pydantic"}
    assert all(command in done.stdout for command in ("demo", "replay", "react"))


@pytest.mark.parametrize(
    "command",
    [WITH_A_SHORT_DEMO, pytest.param([CLEARWELL], marks=pytest.mark.slow)],
    ids=["three weeks", "whole"],
)
def test_the_demo_wins_says_it_is_simulated_and_spares_an_edited_plant_file(tmp_path, command):
    done = clearwell("demo", cwd=tmp_path, command=command)
    assert "The twin beat" in done.stdout, done.stderr
    assert "simulated" in done.stdout
    assert sorted(contents(tmp_path / "out/demo")) == OUTPUTS
    plant_file = tmp_path / "out/demo/demo-inputs/plant.toml"
    plant_file.write_text("# mine")
    assert clearwell("demo", cwd=tmp_path, command=command).returncode == 2
    assert plant_file.read_text() == "# mine"
