"""From an export to a report."""

import io
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from clearwell.plant.file import load_plant, parse_plant
from tests.cli.exports import command, japanese, water
from tests.support import plant_text

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def clearwell(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    return partial(command, monkeypatch, capsys)


def test_init_check_and_replay_agree(clearwell):
    table = water(48).drop(water(48).index[[7, 8]])
    Path("<b>日報.csv").write_bytes(japanese(table))
    status, draft, said = clearwell("init", "<b>日報.csv")
    assert status == 0
    assert "UTC until you set yours" in said
    # The kinetics take long to compile, and the corrector alone gives the same steps to score.
    Path("plant.toml").write_text(f'{draft}[estimator]\nmethod = "off"\n')
    _, checked, _ = clearwell("check", "plant.toml", "<b>日報.csv")
    assert clearwell("replay", "plant.toml", "<b>日報.csv")[0] == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert "over 40 forecasts" in summary["verdict"]["details"][0]
    assert "too short" in summary["verdict"]["headline"]
    assert "not for a verdict, which takes about 8 days: up to 40" in " ".join(checked.split())
    assert "<b>日報" not in Path("out/report.html").read_text()


@pytest.mark.parametrize("console", ["ascii", "cp437", "cp932"])
def test_the_draft_survives_a_console_that_is_not_utf8(clearwell, monkeypatch, console):
    Path("a.csv").write_bytes(japanese(water()))
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(raw := io.BytesIO(), console))
    clearwell("init", "a.csv")
    Path("plant.toml").write_bytes(raw.getvalue())
    # PowerShell decodes what a command writes, and saves that.
    for plant in (
        load_plant(Path("plant.toml")),
        parse_plant(raw.getvalue().decode(console, "replace")),
    ):
        assert plant.signals["residual"].column == ("浄水残塩",)


def test_check_says_what_became_of_each_reading(clearwell):
    table = water(24 * 9)[["residual", "dose", "flow"]].astype(object)
    table["residual"] *= 1000
    table.iloc[30, 0], table.iloc[60, 0], table.iloc[[3, 4, 5, 9], 1] = 99000, 4000, "O.6"
    table.columns = ["residual [ug/L]", "dose", "\x1b[2J[bold]flow"]
    Path("a\x1b]0;.csv").write_text(table.to_csv(index_label="time"))
    Path("plant.toml").write_text(plant_text(head='name = "\\u001b[31mWorks"'))
    status, said, _ = clearwell("check", "plant.toml", "a\x1b]0;.csv")
    assert status == 0
    assert "\x1b" not in said
    for expected in (
        "Converted residual from ug/L to mg/L.",
        "Left out of dose (unreadable): rows 5-7, 11.",
        "residual residual 214 0 2",
        "out of range in 1 step, first 99 at 2024-03-11 07:00 (a ]0;.csv, row 32).",
        "spike in 1 step, first 4 at 2024-03-12 13:00",
        'Columns not used " [2J[bold]flow"',
        "Enough to replay: up to 210 forecasts",
    ):
        assert expected in " ".join(said.split())


def test_only_a_refusal_has_status_2(clearwell):
    Path("plant.toml").write_text(plant_text())
    Path("one.csv").write_text("time,residual\n2024-01-01 01:00,0.5\n")
    Path("none.csv").write_text("residual,dose\n0.5,1\n0.6,2\n")
    status, said, _ = clearwell("check", "plant.toml", "one.csv")
    assert (status, "Not enough to replay" in said) == (0, True)
    for arguments in (("check", "plant.toml"), ("init",)):
        status, said, error = clearwell(*arguments, "none.csv")
        assert (status, said, "No column seems to hold dates" in error) == (2, "", True)


def test_check_takes_influent_tables_and_surveys(clearwell):
    Path("in.csv").write_text("time [d],Q\n0,18000\n1,19000\n")
    assert 'influent Q from "Q"' in clearwell("check", EXAMPLES / "bsm1/plant.toml", "in.csv")[1]
    survey = clearwell("check", EXAMPLES / "a2o/plant.toml", EXAMPLES / "a2o/survey.csv")[1]
    assert "survey, 49 values" in survey


def test_neither_command_loads_jax():
    modules = "clearwell.cli.main, clearwell.drafting.draft, clearwell.report.check"
    code = f"import sys, {modules}; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
