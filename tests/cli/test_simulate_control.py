"""`clearwell simulate --control`, from its arguments to its files and its page."""

import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from clearwell.cli.main import app
from clearwell.errors import InputError
from tests.sludge_support import CONTROLLED, sludge_text

TABLE = "time [h],Q [m3/d]\n" + "".join(f"{h},{10000 + 100 * (h % 24)}\n" for h in range(37))
PLANT = sludge_text(CONTROLLED).replace('"4 mg/L"', '"0.65 mg/L"')
PLANT = PLANT.replace(
    "[sludge.tanks]", 'evaluation = { from = "12 h", warm_up = "12 h" }\n[sludge.tanks]'
)


def simulate(folder, *options, plant=PLANT, table=TABLE):
    (folder / "plant.toml").write_text(plant, encoding="utf-8")
    (folder / "in.csv").write_text(table, encoding="utf-8")
    files = [
        str(folder / "plant.toml"),
        f"--influent={folder / 'in.csv'}",
        f"--out={folder / 'out'}",
    ]
    result = CliRunner().invoke(app, ["simulate", *files, *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder / "out"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("control"), "--control=priority", "--flat-price")


def test_the_summary_agrees_with_the_trajectory_and_the_baseline_with_a_hand_calculation(out):
    summary, rows = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "trajectory.csv"),
    )
    assert rows["time [d]"].to_numpy() == pytest.approx(np.arange(37) / 24)
    assert (rows["simulated [-]"] == 1).all()
    assert summary["evaluation"]["from_day"] == 0.5
    assert summary["first_pass"] is None
    kla = rows["last kla [1/d]"][13:].mean()
    assert summary["indices"]["AE"] == pytest.approx(8 / 1800 * 1300 * (220 + kla), rel=1e-3)
    assert summary["baseline"]["energy"] == pytest.approx(8 / 1800 * 1300 * 460 + 189 + 144)
    saved = 8 / 1800 * 1300 * (240 - kla) / summary["baseline"]["energy"]
    assert summary["comparison"]["energy_saving"] == pytest.approx(saved, rel=0.01)
    assert summary["comparison"]["bill_saving"] == pytest.approx(saved, rel=0.05)
    # It has less air, and only so passes this limit.
    assert summary["comparison"]["worse"] == ["last NH4-N"]
    assert summary["baseline"]["limits"]["last NH4-N"]["share"] == 0
    assert f"uses {saved:.1%} less energy" in summary["verdict"]["headline"]
    assert "but does worse on" in summary["verdict"]["headline"]
    assert (summary["control"]["trips"], summary["control"]["fallbacks"]) == (0, 0)


def test_the_same_run_gives_the_same_files(out, tmp_path):
    again = simulate(tmp_path, "--control=priority", "--flat-price")
    for name in ("summary.json", "trajectory.csv"):
        assert (again / name).read_bytes() == (out / name).read_bytes()


def test_a_trip_is_counted_and_warned_of(tmp_path):
    # Once the ammonia probe reads above this range, the interlock cannot rely on it.
    plant = PLANT.replace(
        '"last NH4-N", unit = "mg/L"', '"last NH4-N", unit = "mg/L", range = [0, 9]'
    )
    table = "time [h],NH4-N [mg/L]\n0,30\n2,30\n3,90\n10,90\n"
    out = simulate(tmp_path, "--control=priority", plant=plant, table=table)
    summary = json.loads((out / "summary.json").read_text())
    (event,) = summary["control"]["events"]
    assert summary["control"]["trips"] == 1
    assert 2 / 24 < event["day"] < 10 / 24
    assert any(warning.startswith("air left automatic") for warning in summary["warnings"])


def test_the_page_draws_both_runs(out, chromium):
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto((out / "report.html").as_uri())
        for chart in ("power", "set0", "course0"):
            page.wait_for_selector(f"#{chart}-chart .legend")
            assert "Default loops" in page.text_content(f"#{chart}-chart .legend")
        assert page.inner_text(".badge") == "Simulated"
        table = page.inner_text("#comparison table")
        assert all(row in table for row in ("Energy", "Electricity bill", "last NH4-N above 0.65"))
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert not errors


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        (["--control=priorty"], {}, 'no strategy "priorty"; did you mean priority'),
        (["--twin-error=0.2"], {}, "--twin-error goes with --control"),
        (["--control=plain", "--twin-error=20"], {}, "for 20%, write 0.2"),
        (["--control=plain", "--seed=-1"], {}, "--seed must be zero or more"),
        (["--control=plain"], {"plant": sludge_text()}, "toml: actuators: there are none"),
        (["--control=plain"], {"plant": PLANT.replace("[2, 12]", "[8, 12]")}, "starts last kla at"),
        (
            ["--control=plain"],
            {"plant": PLANT.replace("pumps = ", "# ")},
            'measures = "pump power"',
        ),
        (["--control=plain"], {"plant": PLANT.replace('"30 min"', '"90 s"')}, "whole minutes"),
        (["--control=plain"], {"table": "time [min],Q\n0,9000\n45,9000"}, "lasts under two steps"),
        (["--control=plain"], {"table": "time,last kla\n0,90\n1,99"}, "gives last kla too"),
    ],
)
def test_refusals(tmp_path, options, given, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, *options, **given)
    assert not (tmp_path / "out" / "summary.json").exists()
