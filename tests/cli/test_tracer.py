"""`clearwell tracer`, on its example as people would save it."""

import json
import runpy
import shlex
import subprocess
import sys
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from clearwell.cli.main import app
from clearwell.errors import InputError
from clearwell.processes.disinfection.tracer import read_tracer

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/tracer/step-test.csv"
ROWS = np.loadtxt(EXAMPLE, delimiter=",", skiprows=1).tolist()
BASIN = '--flow "1250 m3/h" --volume "5000 m3"'
DOSING = datetime(2026, 3, 4, 22, 0)  # so that the test runs through midnight


def run(path, options=""):
    words = ["tracer", str(path), *shlex.split(f"{BASIN} {options}")]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def figures(path, options=""):
    return json.loads(run(path, f"{options} --json").stdout)


def saved(folder, header, row, rows=ROWS):
    lines = (
        row.format(t=t, h=t / 60, s=t * 60, at=DOSING + timedelta(minutes=t), c=c, n=n)
        for n, (t, c) in enumerate(rows)
    )
    text = "\n".join([header, *lines, ""])
    path = folder / "test.csv"
    path.write_text(text.replace(".", ",") if ";" in row else text, encoding="utf-8")
    return path


def test_the_example_is_what_its_script_makes():
    assert (
        runpy.run_path(str(EXAMPLE.with_name("make_records.py")))["text"]() == EXAMPLE.read_text()
    )


def test_the_example_prints_what_the_manual_shows():
    result = run(EXAMPLE, "--dose 2")
    assert result.stderr == ""
    assert result.stdout in (ROOT / "docs/tracer.md").read_text()


def test_the_lines_to_paste_are_toml_and_rounded_down():
    found, text = figures(EXAMPLE), run(EXAMPLE).stdout
    pasted = tomllib.loads(text.split("\n\n")[3])
    assert pasted == found["disinfection"]
    assert pasted["tracer"][0]["flow"] == "1250 m3/h"
    assert 0 <= found["t10"] - float(pasted["tracer"][0]["t10"].removesuffix(" min")) < 1
    factor = tomllib.loads(text.split("`")[1])["baffling_factor"]
    assert 0 <= found["baffling_factor"] - factor < 0.01
    assert found["baffling_factor"] == pytest.approx(0.43, rel=0.05)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("\ufeffZeit [min];Fluorid [mg/L]", "{t};{c}", ""),
        ("Minutes\tF", "{t}\t{c}", ""),
        ("F,t (h)", "{c},{h}", ""),
        ("time_s,F", "{s},{c}", ""),
        ("Time,Fluoride\nmin,mg/L", "{t},{c}", ""),
        ("Basin 2 tracer test\n\nNo,Elapsed minutes,F (mg/L),Remark", "{n},{t},{c},ok", ""),
        ("Clock,time [min],F,Flow [L/s]", "{at:%H:%M},{t},{c},347", "--concentration F"),
        ("a [min],b [min],c", "{s},{t},{c}", "--time b --concentration 3"),
        ("Time,F", "{at:%H:%M},{c}", "--start 22:00"),
        ("Time,F", "{at:%I:%M %p},{c}", "--start '10:00 PM'"),
        ("Time,F", "{at},{c}", "--start 2026-03-04T22:00"),
        ("Time,F", "{at}+01:00,{c}", "--start 22:00+01:00"),
        ("Time,F", "{at:%d/%m/%Y %H:%M},{c}", "--start 22:00"),
        ("Time,F", "{at:%m/%d/%Y %H:%M},{c}", "--start 2026-03-04T22:00"),
        ("Date,Time,F", "{at:%Y-%m-%d,%H:%M},{c}", "--start 22:00"),
        ("Test of 2026-03-04\n\nTime,F", "{at:%H:%M},{c}", "--start 22:00"),
    ],
)
def test_a_table_saved_another_way_gives_the_same(tmp_path, header, row, options):
    found = figures(saved(tmp_path, header, row), options)
    assert found["t10"] == pytest.approx(figures(EXAMPLE)["t10"])


@pytest.mark.parametrize("typed", [lambda at: at, datetime.time])
def test_a_workbook_gives_the_same(tmp_path, typed):
    book = openpyxl.Workbook()
    book.active.append(["Basin", 2, "Flow", 1250])
    sheet = book.create_sheet("Samples")
    for row in [("Time", "F"), *((typed(DOSING + timedelta(minutes=t)), c) for t, c in ROWS)]:
        sheet.append(row)
    book.save(tmp_path / "test.xlsx")
    assert figures(tmp_path / "test.xlsx", "--start 22:00") == figures(EXAMPLE)


def test_without_start_the_first_clock_time_is_the_dosing(tmp_path):
    found = figures(saved(tmp_path, "Time,F", "{at:%H:%M},{c}", ROWS[3:]))
    assert '"22:00", as the dosing' in found["warnings"][0]
    assert found["baffling_factor"] == pytest.approx(0.43, rel=0.1)


def test_cells_that_are_no_numbers_are_warned_of(tmp_path):
    rows = [(0, "ND"), (5, "<0.05"), (7, "spilt"), *((t, round(c - 0.2, 2)) for t, c in ROWS[4:])]
    found = figures(saved(tmp_path, "time [min],F", "{t},{c}", rows))
    assert "2 samples below detection" in found["warnings"][0]
    assert '"spilt" in row 4' in found["warnings"][1]


def test_a_pulse_is_recognised_and_its_recovery_given(tmp_path):
    # 5 kg in two stirred tanks that hold 5000 m3 for 240 min.
    rows = [(t, 4000 * t / 240 * np.exp(-t / 120)) for t in range(0, 1200, 5)]
    text = run(
        saved(tmp_path, "time [min],dye [ug/L]", "{t},{c:.1f}", rows), "--mass '5 kg'"
    ).stdout
    assert "as a pulse test, by its curve" in text
    assert "recovery             100%" in text
    assert "baffling_factor = 0.26`" in text


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("time,F", "{t},{c}", "", r'no unit of time; head it "time \[min\]"'),
        ("time [h],F", "{t},{c}", "", "cannot be above 1; .* --flow and --volume"),
        ("", "{t},{c}", "", "needs a header"),
        ("time [min],F", "", "", "needs a header"),
        ("time [min],in,out", "{t},2,{c}", "", "name it with --concentration"),
        ("time [min],F", "{t},{c}", "--time clock", 'no column "clock"'),
        ("time [min],F", "{t},{c}", "--start 08:00", "--start: the table has elapsed times"),
        ("time [min],F", "{t},{c}", "--flow 1250", "--flow: write a number and its unit"),
        ("time [min],F", "{t},{c}", "--volume '0 m3'", "--volume: must be above zero"),
        ("time [min],F", "{t},{c}", "--dose nan", "--dose: must be"),
        ("time [min],F", "{t},{c}", "--mass '1 kg'", "--mass: needs a unit"),
        ("time [min],F", "{t},{c},5", "", "has 3 cells.*xlsx; mend the table$"),
        ("Time,F", "{at:%H:%M},{c}", "--start noon", "give a time of day"),
        ("Time,F", "{at}+01:00,{c}", "--start 22:00", "give an offset"),
    ],
)
def test_bad_input_is_refused(tmp_path, header, row, options, message):
    with pytest.raises(InputError, match=message):
        run(saved(tmp_path, header, row), options)


def test_a_refusal_is_one_line_and_exit_2(tmp_path):
    path = saved(tmp_path, "time [min],F", "{t},{c}", ROWS[:22])
    command = [sys.executable, "-m", "clearwell.cli", "tracer", path, *shlex.split(BASIN)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "not levelled off, so its height is unknown; give --dose" in done.stderr


def test_samples_before_the_dosing_may_have_a_typeset_minus(tmp_path):
    path = tmp_path / "test.csv"
    path.write_text("time [min],F [mg/L]\n\N{MINUS SIGN}20,0.2\n-10,0.2\n5,0.3\n10,1\n", "utf-8")
    assert list(read_tracer(path).minutes) == [-20, -10, 5, 10]
