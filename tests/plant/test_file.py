from datetime import timedelta
from pathlib import Path

import pytest

from clearwell.errors import InputError
from clearwell.plant.file import load_plant, parse_plant
from clearwell.plant.fleet import load_plants

# new-kind has to be installed first, which tests/processes/test_new_kind.py does.
EXAMPLES = [
    path
    for path in sorted((Path(__file__).parents[2] / "examples").glob("*/plant.toml"))
    if path.parent.name != "new-kind"
]
SMALLEST = """\
format = 1
id = "works"
name = "Süd"
kind = "disinfection"
time_zone = "Europe/Berlin"
step = "1 h"
horizon = "4 h"

[signals]
chlorine = { role = "residual", unit = "ug/L", range = [0, 5000] }
"""


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_plant(text, "works.toml")
    return str(caught.value)


def test_values_arrive_in_working_units():
    plant = parse_plant(SMALLEST + '[limits]\nfloor = "200 ppb"')
    assert (plant.target, plant.step, plant.horizon_steps) == ("chlorine", timedelta(hours=1), 4)
    assert plant.signals["chlorine"].plausible == (0, 5)
    assert plant.limits.floor == pytest.approx(0.2)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.parent.name)
def test_the_examples_load(path):
    assert load_plant(path, forecasting=False).id == path.parent.name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_from_any_editor_load(tmp_path, encoding, line_end):
    path = tmp_path / "plant.toml"
    path.write_bytes(SMALLEST.replace("\n", line_end).encode(encoding))
    assert load_plant(path).name == "Süd"


def test_habits_of_windows(tmp_path):
    path = tmp_path / "joined.toml"
    path.write_bytes(f"\ufeff{SMALLEST}\ufeff[limits]\n\x1a".encode())
    assert load_plant(path).name == "Süd"
    assert "Windows path" in refusal(f'parameters_file = "C:\\Users\\p.toml"\n{SMALLEST}')


def test_files_that_cannot_be_opened(tmp_path):
    (tmp_path / "old.toml").write_bytes(SMALLEST.encode("cp1252"))
    for name, message in [("old.toml", "save it as UTF-8"), ("none.toml", "No such file")]:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            load_plant(tmp_path / name)


@pytest.mark.parametrize(
    ("old", "new", "key", "fix"),
    [
        ("format = 1", "", "format", "put format = 1"),
        ("format = 1", "format = 2", "format", "upgrade"),
        ('"works"', '"a/b"', "id", "letters, digits"),
        ('"works"', "works", "not a valid TOML", "line 2"),
        ("horizon", "horizn", "horizn", "did you mean horizon?"),
        ("Berlin", "Berlim", "time_zone", '"Europe/Berlin"'),
        ('"1 h"', "1", "step", "its unit in quotes"),
        ('"1 h"', '"7 min"', "step", "evenly"),
        ('"4 h"', '"90 min"', "horizon", "whole number of steps"),
        ('"ug/L"', '"m3/h"', "signals.chlorine", 'takes "mg/L"'),
        ("unit =", "units =", "signals.chlorine.units", "did you mean unit?"),
        ('"residual"', '"residue"', "signals.chlorine.role", "'residual'"),
        ('"residual"', '"dose"', "signals", 'role = "residual"'),
        ("[0, 5000]", "[5, 0]", "signals.chlorine.range", "[lowest, highest]"),
        ("[0, 5000]", "[5]", "signals.chlorine.range", "two numbers"),
        ("chlorine =", '"free chlorine" =', "signals.free chlorine", "letters, digits"),
    ],
)
def test_a_wrong_value_names_file_key_and_fix(old, new, key, fix):
    lines = refusal(SMALLEST.replace(old, new)).splitlines()
    assert any(line.startswith(f"works.toml: {key}") and fix in line for line in lines), lines


@pytest.mark.parametrize(
    ("more", "key", "fix"),
    [
        ('b = { role = "residual", unit = "mg/L" }', "signals", "keep it on one"),
        ('b = { flat_after = "soon" }', "signals.b.flat_after", '"4 h"'),
        ('b = { column = "" }', "signals.b.column", "empty"),
        ("b = { column = 0 }", "signals.b.column", "name in quotes"),
        ('[disinfection]\nvolume = "5 ML"', "disinfection.volume", "residence_time"),
        ('[limits]\nfloor = "2 mg/L"\nceiling = "1 mg/L"', "limits", "below ceiling"),
        ("[table]\ntime = 0", "table.time", "1"),
        ('[table]\ntime_format = "dd/mm/yyyy"', "table.time_format", "%d/%m/%Y"),
        ('[table]\ntime_format = "%d/%m %H:%M"', "table.time_format", "year"),
        ('[table]\ntime_format = "%Y-%m-%d %I:%M"', "table.time_format", "%p"),
        ('[lab.analytes]\nIron = { unit = "mg/L" }', "lab.analytes", "Fe"),
        ('[lab.analytes]\nFe = { unit = "NTU" }', "lab.analytes.Fe", '"ug/L"'),
        ('[lab.analytes]\nFe = { unit = "mg/L", colum = "x" }', "lab.analytes.Fe.colum", "column?"),
    ],
)
def test_a_wrong_addition_names_file_key_and_fix(more, key, fix):
    message = refusal(SMALLEST + more)
    assert message.startswith(f"works.toml: {key}")
    assert fix in message


def test_missing_values_may_be_written_as_numbers():
    assert parse_plant(SMALLEST + '[table]\nmissing = [-9999, "off"]').table.missing == (
        "-9999",
        "off",
    )


def test_calibrated_values_beside_a_plant_file_are_used_and_are_not_a_plant(tmp_path):
    (tmp_path / "works.toml").write_text(
        'parameters_file = "parameters.toml"\n' + SMALLEST, "utf-8"
    )
    values = 'format = 1\nplant = "works"\nmodel = "decay"\n[values]\nrate = 0.2\n'
    (tmp_path / "parameters.toml").write_text(values)
    assert load_plants([tmp_path])["works"].values == {"rate": 0.2}


@pytest.mark.parametrize(
    ("more", "fix"),
    [
        ("b =\N{NO-BREAK SPACE}{}", "retype the no-break space"),
        ("b = { unit = \N{LEFT DOUBLE QUOTATION MARK}m }", "left double quotation mark"),
        ("```", "remove the ``` lines"),
        ('[table]\nday_starts = "7 h"', "table.day_starts: write a time of day"),
    ],
)
def test_what_was_pasted_in_is_named(more, fix):
    assert fix in refusal(SMALLEST + more)
