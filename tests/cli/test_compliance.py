"""`clearwell compliance` as a user runs it: on the examples, on the history, and in print."""

import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from clearwell.gateway.service import Gateway
from clearwell.plant.file import load_plant
from clearwell.recorder.points import lines
from clearwell.replay.feed import feed
from clearwell.runtime.history import History
from clearwell.tables.read import read_records

EXAMPLES = Path(__file__).parents[2] / "examples"
MONTH = EXAMPLES / "two-segments"
PLANT, TABLES = MONTH / "plant.toml", [MONTH / "records.csv", MONTH / "lab.csv"]


def compliance(*arguments):
    command = [sys.executable, "-m", "clearwell.cli", "compliance", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    out = tmp_path_factory.mktemp("month")
    result = compliance(PLANT, *TABLES, "--out", out)
    assert result.returncode == 0, result.stderr
    assert "on 29 of 31 days: 1 fell short and 1 cannot be shown" in result.stdout
    return out


def test_the_month_finds_its_air_lock_and_its_silent_analyser(month):
    days = pd.read_csv(month / "daily.csv", index_col="date")
    assert days.status[days.status != "met"].to_dict() == {
        "2026-01-18": "short",
        "2026-01-26": "gap",
    }
    summary = json.loads((month / "summary.json").read_bytes())
    assert summary["simulated"]
    assert [(gap["signal"], gap["hours"]) for gap in summary["gaps"]] == [("free_chlorine", 7)]
    # The simulator forms THM by a mechanism of its own.
    for sample in summary["network"]["samples"]:
        assert sample["from_others"] == pytest.approx(sample["result"], rel=0.3)


def test_the_examples_records_are_what_its_script_makes(tmp_path):
    runpy.run_path(shutil.copy(MONTH / "make_records.py", tmp_path))
    for table in TABLES:
        made, kept = pd.read_csv(tmp_path / table.name), pd.read_csv(table)
        pd.testing.assert_frame_equal(made, kept, atol=0.011)


def test_the_history_gives_the_same_days(month, influx, tmp_path):
    plant = load_plant(PLANT)
    gateway, points = Gateway(plant), []
    for readings, _ in feed(plant, read_records(plant, TABLES)):
        points += lines(plant.id, gateway.handle(readings)[0])
    with History(influx.endpoint, "clearwell") as history:
        history.check()
        history.write(points)
    period = "--from", "2026-01-01", "--to", "2026-02-01"
    server = "--influx-url", f"http://127.0.0.1:{influx.port}"
    result = compliance(PLANT, *period, *server, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "out/daily.csv").read_bytes() == (month / "daily.csv").read_bytes()


def test_the_page_draws_and_prints_a_month_on_pages_of_its_own(month, chromium):
    errors = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", errors.append)
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto((month / "report.html").as_uri())
        assert page.locator(".chart .scatterlayer").count() == 3
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.locator("#m2026-01 table").first.locator("tbody tr").count() == 31
        assert "The regulator approves the method" in page.locator("#m2026-01").inner_text()
        pages = len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))
    assert errors == []
    assert pages == len(re.findall(rb"/Type /Page\b", (MONTH / "report.pdf").read_bytes()))


def test_another_kind_of_plant_is_refused_and_leaves_no_output(tmp_path):
    result = compliance(EXAMPLES / "primary-settler/plant.toml", TABLES[0], "--out", tmp_path / "o")
    assert result.returncode == 2
    assert 'compliance takes a "disinfection" plant' in result.stderr
    assert not (tmp_path / "o").exists()


def test_grand_falls_has_the_figures_and_assumptions_that_its_page_gives(shared_data, tmp_path):
    example = EXAMPLES / "grand-falls"
    result = compliance(example / "plant.toml", shared_data / "grand-falls-wtp", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    summary, page = json.loads((tmp_path / "summary.json").read_bytes()), example / "README.md"
    days, benchmark = summary["days"], summary["benchmark"]["giardia_log"]["value"]
    for figure in (days["met"], days["short"], days["gap"] + days["doubted"]):
        assert f"| {figure:,} |" in page.read_text("utf-8")
    assert f"is {benchmark:.2f} log" in page.read_text("utf-8")
    assert "no finding about the real plant" in " ".join(summary["assumptions"])
    # 2019-01-02 by hand: 1.59 mg/L, 13.49 ML/d, and the table's 273 at 0.5 C, pH 7.5 and 1.6 mg/L.
    t10 = 0.1 * 3500 / (1.5 * 13_490 / 1440)
    found = pd.read_csv(tmp_path / "daily.csv", index_col="date").giardia_log["2019-01-02"]
    assert found == pytest.approx(3 * 1.59 * t10 / 273, abs=1e-5)
