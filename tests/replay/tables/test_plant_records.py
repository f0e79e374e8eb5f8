"""The example plant files on outside records, against the csv module's reading of them."""

import csv
from pathlib import Path

import pytest

from clearwell.errors import InputError
from clearwell.plant.file import load_plant
from clearwell.replay.tables import read_records
from tests.replay.tables.tabletools import column

EXAMPLES = Path(__file__).parents[3] / "examples"
FOLDERS = {
    "grand-falls": "grand-falls-wtp",
    "denver-paa": "denver-paa-disinfection",
    "simulated-waterworks": "simulated-waterworks",
}


def read_example(data, example, names):
    paths = [data / FOLDERS[example] / f"{name}.csv" for name in names]
    return read_records(load_plant(EXAMPLES / example / "plant.toml"), paths), paths


@pytest.mark.parametrize(
    ("example", "names", "header_rows", "residual"),
    [
        ("grand-falls", [2019, 2020], 2, 9),
        ("grand-falls", range(2009, 2016), 2, 8),
        ("denver-paa", ["north_paa_online"], 3, 1),
        ("simulated-waterworks", ["online"], 1, 10),
    ],
)
def test_the_residual_is_read_whole(shared_data, example, names, header_rows, residual):
    records, paths = read_example(shared_data, example, names)
    rows = [row for p in paths for row in [*csv.reader(p.read_text().splitlines())][header_rows:]]
    assert column(records) == [float(row[residual]) if row[residual] else None for row in rows]


def test_the_simulated_lab_table(shared_data):
    records, _ = read_example(shared_data, "simulated-waterworks", ["online", "lab"])
    assert len(records.lab) == 12 * 7
    assert records.warnings == ()


@pytest.mark.parametrize(
    ("example", "names"),
    [("simulated-waterworks", ["online", "truth"])],
)
def test_two_accounts_of_one_period_are_refused(shared_data, example, names):
    with pytest.raises(InputError, match=f"{names[0]}.csv.*{names[1]}.csv"):
        read_example(shared_data, example, names)
