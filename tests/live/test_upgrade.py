"""A rolling upgrade from the wheel of 0.1.0, under a live stream and a replay on the bus."""

import subprocess
import threading
from itertools import pairwise
from pathlib import Path

import grpc
import pytest

from benchmarks.fleet import WHEEL, Release
from clearwell.plant.file import parse_plant
from clearwell.runtime import wall
from clearwell.v1 import api_pb2
from clearwell.v1.api_pb2_grpc import ClearwellServiceStub
from tests.live.faults import deployment, eventually, live_plant_text, rows, stream_through
from tests.support import hourly, plant_text, waterworks

# As docs/operations.md advises: the API before the gateway.
ORDER = (
    *("api", "recorder", "gateway", "twin", "trainer"),
    *("estimator", "corrector", "controller", "calibrator"),
)
LIVE = live_plant_text("busy").replace('[lab.analytes]\nFe = { unit = "mg/L" }', "")
REPLAYED = plant_text('[limits]\nfloor = "0.2 mg/L"')


@pytest.mark.waits
def test_each_service_in_turn_and_no_reading_or_training_is_lost(
    has_mosquitto, has_influxdb, tmp_path, monkeypatch
):
    old, now = Release(tmp_path / "old", WHEEL), int(wall.now()) // 60 * 60
    past = [f"{now + 60 * n},{0.6 + n % 7 / 100},2" for n in range(-80, 0)]
    (table := tmp_path / "past.csv").write_text("\n".join(["time,residual,dose", *past]))
    (file := tmp_path / "busy.toml").write_text(LIVE)
    command = old.command("warm-start", file, table, "--state", tmp_path / "state")
    subprocess.run(command, env=old.environment, check=True)
    plant, (_, demo) = parse_plant(REPLAYED), waterworks(200)
    records = hourly(demo.values[:, 0], 2.0)

    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", old.environment["PYTHONPATH"])
        with deployment(tmp_path, [LIVE, REPLAYED]) as running:
            patch.undo()

            def upgrade(name):
                child = running.children[name]
                assert b"/wheel" in Path(f"/proc/{child.process.pid}/environ").read_bytes()
                child.stop()
                del child._environment["PYTHONPATH"]
                child.start()
                running.wait_until_ready(threading.Event())

            expected, found = stream_through(running, plant, records, "busy", ORDER, upgrade, "up")
            assert found == expected
            stored = lambda query: [row[1:] for row in rows(running.connections, query)]  # noqa: E731
            assert 0 < len(stored("SELECT value FROM replay_path WHERE point = '1'")) < 200
            # Each training has every example up to its step, whichever release gathered them.
            trainings = stored("SELECT version, step - examples, examples FROM replay_correction")
            # The trainer handles its journal again by today's schedule, which can shift its count.
            assert sum(b[0] != a[0] + 1 for a, b in pairwise(trainings)) <= 1
            assert all(a[2] < b[2] < 1.6 * a[2] for a, b in pairwise(trainings))
            assert (len({row[1] for row in trainings}), trainings[-1][2] > 150) == (1, True)

            with grpc.insecure_channel((tmp_path / "state/api-address").read_text()) as channel:
                api, asked = ClearwellServiceStub(channel), api_pb2.GetForecastRequest(plant="busy")
                assert api.GetForecast(asked, timeout=30).forecast.correction_version > 1
                status = api_pb2.GetStatusRequest()
                eventually(lambda: not any(p.spooled for p in api.GetStatus(status).plants))
                assert [r.set_aside for r in api.GetStatus(status).replicas] == [0] * len(ORDER)
