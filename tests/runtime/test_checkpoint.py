import zipfile
from pathlib import Path

import numpy as np
import pytest

from clearwell.errors import InputError
from clearwell.replay.feed import feed
from clearwell.runtime import checkpoint
from clearwell.twin.service import TwinService
from clearwell.v1.forecast_pb2 import Forecast
from tests.support import hourly, listening, small_plant

# format-1.zip holds every service's checkpoint after the first 100 of these steps. Never write it
# again: it stands for what users have stored.
STORED_PLANT = small_plant('flow = { role = "flow", unit = "m3/h" }')
DAY_WAVE = np.sin(np.arange(120) * np.pi / 12)
STORED_RECORDS = hourly(0.6 + 0.2 * DAY_WAVE, 2.0, 1000 + 200 * DAY_WAVE)


def test_a_stored_format_1_checkpoint_opens_and_carries_on():
    pipeline, forecasts = listening(STORED_PLANT, Forecast)
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as stored:
        pipeline.restore({name: stored.read(name) for name in stored.namelist()})
    for messages in list(feed(STORED_PLANT, STORED_RECORDS))[100:116]:
        pipeline.send(*messages)
    assert forecasts[0].correction_version > 5
    # Persistence is off by 0.13 on average here, so only what was learned can come this close.
    assert [f.value for f in forecasts] == pytest.approx(STORED_RECORDS.values[104:, 0], abs=0.03)


@pytest.mark.parametrize(
    ("other", "cause"),
    [(small_plant(horizon="6 h"), "horizon 4:00:00, not 6:00:00"), (STORED_PLANT, "signals")],
)
def test_a_checkpoint_of_another_plant_file_is_refused(other, cause):
    saved = checkpoint.snapshot(small_plant(), TwinService(small_plant()))
    with pytest.raises(InputError, match=cause):
        checkpoint.restore(other, TwinService(other), saved)


@pytest.mark.parametrize("kept", [0, 10, -30])
def test_a_cut_checkpoint_is_refused(kept):
    plant = small_plant()
    with pytest.raises(InputError, match="twin's checkpoint is damaged"):
        checkpoint.restore(
            plant, TwinService(plant), checkpoint.snapshot(plant, TwinService(plant))[:kept]
        )


def test_a_newer_format_is_refused(monkeypatch):
    plant = small_plant()
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
        saved = checkpoint.snapshot(plant, TwinService(plant))
    with pytest.raises(InputError, match="upgrade Clearwell"):
        checkpoint.restore(plant, TwinService(plant), saved)


class Meter:
    def __init__(self, attribute, total):
        self.checkpointed = (attribute,)
        setattr(self, attribute, total)


class Metering:
    """A service whose meters keep their totals under a name that differs between formats."""

    name = "metering"
    checkpointed = ("meters",)

    def __init__(self, attribute, inlet=0.0, outlet=0.0):
        self.meters = {"inlet": Meter(attribute, inlet), "outlet": Meter(attribute, outlet)}


def renaming(old, new):
    def migrate(document):
        for item in document["state"]["object"]["meters"]["dict"]:
            attributes = item["tuple"][1]["object"]
            attributes[new] = attributes.pop(old)

    return migrate


def test_older_formats_are_migrated_step_by_step(monkeypatch):
    plant, saved = small_plant(), []
    monkeypatch.setattr(checkpoint, "MIGRATIONS", {})
    for number, attribute in enumerate(("sum", "total", "volume"), start=1):
        monkeypatch.setattr(checkpoint, "FORMAT", number)
        saved.append(checkpoint.snapshot(plant, Metering(attribute, 3.0, 4.0)))
    with pytest.raises(InputError, match="has format 1"):
        checkpoint.restore(plant, Metering("volume"), saved[0])

    checkpoint.MIGRATIONS[1] = renaming("sum", "total")
    checkpoint.MIGRATIONS[2] = renaming("total", "volume")
    for old in saved:
        checkpoint.restore(plant, service := Metering("volume"), old)
        assert [meter.volume for meter in service.meters.values()] == [3.0, 4.0]


def test_of_the_objects_in_a_dict_those_that_the_plant_file_now_has_are_kept():
    plant, changed = small_plant(), Metering("sum")
    changed.meters["bypass"] = changed.meters.pop("outlet")
    checkpoint.restore(plant, changed, checkpoint.snapshot(plant, Metering("sum", 3.0, 4.0)))
    assert {name: meter.sum for name, meter in changed.meters.items()} == {"inlet": 3, "bypass": 0}


def test_every_older_format_has_a_migration():
    assert sorted(checkpoint.MIGRATIONS) == list(range(1, checkpoint.FORMAT))
