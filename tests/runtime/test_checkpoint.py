import zipfile
from pathlib import Path

import numpy as np
import pytest

from clearwell.errors import InputError
from clearwell.replay.feed import feed
from clearwell.runtime import checkpoint
from clearwell.twin.service import Twin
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
    saved = checkpoint.snapshot(small_plant(), Twin(small_plant()))
    with pytest.raises(InputError, match=cause):
        checkpoint.restore(other, Twin(other), saved)


@pytest.mark.parametrize("kept", [0, 10, -30])
def test_a_cut_checkpoint_is_refused(kept):
    plant = small_plant()
    with pytest.raises(InputError, match="twin's checkpoint is damaged"):
        checkpoint.restore(plant, Twin(plant), checkpoint.snapshot(plant, Twin(plant))[:kept])


def test_a_newer_format_is_refused(monkeypatch):
    plant = small_plant()
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
        saved = checkpoint.snapshot(plant, Twin(plant))
    with pytest.raises(InputError, match="upgrade Clearwell"):
        checkpoint.restore(plant, Twin(plant), saved)
