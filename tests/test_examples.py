"""The example plants on outside records, against the baselines published with those records."""

from datetime import datetime
from pathlib import Path

import pytest

from clearwell.plant.file import load_plant
from clearwell.replay.run import replay
from clearwell.replay.scoring import score
from clearwell.replay.tables import read_records

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("example", "tables", "score_from", "persistence", "target"),
    [
        (
            "simulated-waterworks",
            "simulated-waterworks/online.csv simulated-waterworks/lab.csv",
            "2021-07-01",
            0.0645,
            0.031,
        ),
        ("denver-paa", "denver-paa-disinfection/north_paa_online.csv", "2019-02-15", 0.105, 0.064),
        ("boulder-aeration", "boulder-aeration/basin3_5min.csv", "2019-10-11", 0.248, 0.21),
        (
            "grand-falls",
            "grand-falls-wtp/2019.csv grand-falls-wtp/2020.csv",
            "2020-01-01",
            0.070,
            0.066,
        ),
    ],
)
def test_accuracy_and_coverage(shared_data, example, tables, score_from, persistence, target):
    plant = load_plant(EXAMPLES / example / "plant.toml")
    trace = replay(plant, read_records(plant, [shared_data / name for name in tables.split()]))
    start = datetime.fromisoformat(score_from).replace(tzinfo=plant.clock.zone)
    scores = score(trace, int(start.timestamp()))
    errors = scores.overall.errors
    assert errors["persistence"].mae == pytest.approx(persistence, abs=0.0005)
    assert errors["twin"].mae <= target
    assert errors["twin"].steps >= 0.98 * scores.scorable
    assert 0.86 <= scores.overall.coverage <= 0.94
