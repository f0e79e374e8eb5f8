"""Plants that come, change and go, on real servers and a clock that the test sets."""

from contextlib import ExitStack, nullcontext
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from clearwell.calibrator import retraining
from clearwell.calibrator.live import LiveCalibrator
from clearwell.controller.live import LiveController
from clearwell.corrector.live import LiveCorrector
from clearwell.corrector.live_trainer import LiveTrainer
from clearwell.errors import UnavailableError
from clearwell.estimator.service import Estimator
from clearwell.plant.fleet import Fleet, PlantText
from clearwell.recorder.service import Recorder
from clearwell.replay import retraining as replay
from clearwell.replay.history import NoReadingsError, read_history
from clearwell.replay.warm_start import warm_start, write_records
from clearwell.runtime.history import History
from clearwell.runtime.history_reader import InfluxHistoryReader
from clearwell.runtime.live.host import Host
from clearwell.runtime.topics import ANSWER
from clearwell.safety.quality import SignalCheck
from clearwell.twin.service import TwinService
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC
from clearwell.v1.inputs_pb2 import Readings
from tests.live import plc
from tests.live.plc import ACTUATOR, JSON, eventually
from tests.support import HOUR, START, hourly, plant_text

TEXT = plant_text(f'[limits]\nfloor = "0.2 mg/L"\n{ACTUATOR}{JSON}')
WINDY = TEXT.replace("[limits]", "wind = {}\n[limits]")
WARM = 40  # hours
RESIDUALS = 0.6 + 0.1 * np.sin(np.arange(200) * np.pi / 12)


def fleet_of(**texts):
    texts = {name: PlantText(text.replace('"works"', f'"{name}"')) for name, text in texts.items()}
    return Fleet({name: text.plant(name) for name, text in texts.items()}, texts)


class System(plc.Works):
    """Every service of one warm plant. A retraining runs in a thread, once it is let."""

    def __init__(self, site, api, history):
        super().__init__(site, api, None, None)
        self.history, self.hour, self.nodes, self.stacks = history, WARM - 1, {}, {}
        self.failure = "held back"
        self.makers = {
            "recorder": lambda placement: Recorder(placement, history),
            "controller": lambda placement: LiveController(placement, 0),
            "calibrator": lambda placement: LiveCalibrator(
                placement, history, retrain=self.retrain
            ),
            "trainer": LiveTrainer,
            "corrector": lambda placement: LiveCorrector(placement, 0),
            "twin": partial(Host, "twin", TwinService),
            "estimator": partial(Host, "estimator", Estimator),
            "gateway": plc.HurriedGateway,
        }

    def retrain(self, plant, parameters):
        def result():
            if self.failure:
                raise UnavailableError(self.failure)
            return replay.retrain(self.history, plant, parameters)

        return nullcontext(result)

    def start(self, fleet, *names):
        self.stop(*names)
        for name in names:
            self.stacks[name] = stack = ExitStack()
            running = self.site.running(
                name, self.makers[name], fleet.plants, texts=fleet.texts, ready=False
            )
            self.nodes[name] = stack.enter_context(running)
        eventually(lambda: not any(node.problem for node in self.nodes.values()))

    def stop(self, *names):
        for name in names:
            self.stacks.pop(name, ExitStack()).close()

    def file(self, fleet, *names):
        nodes = [self.nodes[name] for name in names or self.nodes]
        for node in nodes:
            node.inbox.put(fleet)
        eventually(lambda: all(node.texts == fleet.texts for node in nodes))

    def rows(self, query):
        return [row[1:] for series in self.history.query(query) for row in series["values"]]

    def close_step(self):
        self.hour += 1
        end = START + self.hour * HOUR
        values = {"residual": RESIDUALS[self.hour], "dose": self.dose}
        readings = [{"signal": s, "time": {"seconds": end}, "value": v} for s, v in values.items()]
        self.site.set_clock(self.hour - 0.01)
        assert not self.ask(submit=Readings(readings=readings)).refusal
        self.site.set_clock(self.hour)
        return end

    def step(self, end=None):
        """Let an hour pass. Return its forecast's horizon in hours, and correction version."""
        end = end or self.close_step()
        eventually(lambda: self.rows(f"SELECT step FROM setpoint WHERE time = {end}s"))
        query = f"SELECT value, correction_version FROM forecast WHERE issued = {end}"
        [series] = eventually(lambda: self.history.query(query))
        [(time, value, version)] = series["values"]
        assert abs(value - RESIDUALS[self.hour]) < 0.4
        self.dose = self.state.commanded or self.dose
        return SimpleNamespace(hours=(time // 10**9 - end) // HOUR, version=version)

    def let_retrain(self, *services):
        self.failure = None
        services = services or ("estimator", "twin", "corrector", "trainer", "controller")
        eventually(lambda: all(self.nodes[name].versions["works"].staged for name in services))


@pytest.fixture
def system(site, influx, monkeypatch):
    monkeypatch.setattr(retraining, "_LONGEST_RETRY_SECONDS", 0.1)
    monkeypatch.setattr(retraining, "_FIRST_RETRY_SECONDS", 0.1)
    monkeypatch.setattr(retraining, "_QUIET_SECONDS", 0.1)
    monkeypatch.setattr(replay, "WINDOW", 200)
    fleet, records = fleet_of(works=TEXT), hourly(RESIDUALS[:WARM], 3.0)
    site.set_clock(WARM - 1)
    warm_start(fleet.plants["works"], records, site.folder, False, lambda: None)
    with (
        History(influx.endpoint, "h", timeout=30) as history,
        plc.client(site.endpoint, "api", ANSWER.path("works")) as api,
    ):
        write_records(history, fleet.plants["works"], records)
        made = System(site, api, history)
        try:
            made.start(fleet, *made.makers)
            yield made
        finally:
            made.stop(*made.makers)


def test_in_automatic_a_plant_gains_a_signal_and_a_neighbour_and_leaves_only_for_its_limits(system):
    trained = system.step().version
    assert (trained > 0, system.order().reason) == (True, "")
    other = plant_text().replace("4 h", "2 h")
    system.file(fleet := fleet_of(works=WINDY, other=other), "gateway", "calibrator")
    end = system.close_step()  # before the other services have seen the file
    eventually(lambda: system.nodes["estimator"].versions["works"].waiting)
    system.file(fleet)
    assert system.step(end).version >= trained
    assert "old model" in system.nodes["corrector"].plant_note("works")
    eventually(lambda: "held back" in (system.nodes["calibrator"].plant_problem("works") or ""))

    system.let_retrain()
    assert min(system.step().version for _ in range(3)) > 0
    assert all("wind" in node.plants["works"].signals for node in system.nodes.values())
    assert system.rows("SELECT last(examples) FROM correction")[0][0] >= WARM - 4
    system.file(fleet_of(works=WINDY.replace("format", 'name = "Works"\nformat')))
    system.step()
    assert system.state.mode == MODE_AUTOMATIC
    assert len(system.rows("SELECT value FROM audit WHERE event = 'write'")) == 5

    stricter = fleet_of(works=WINDY.replace("0.2 mg/L", "0.3 mg/L"))
    system.file(stricter, "gateway")
    assert (system.state.mode, system.state.tripped) == (
        MODE_ADVISE,
        "its plant file changed: limits",
    )
    system.step()
    eventually(lambda: "another version of the plant file" in system.order().reason)
    system.file(stricter)
    assert system.step().version >= trained
    eventually(lambda: not system.order().refusal)

    system.file(fleet_of(other=other))
    query = "SELECT detail FROM audit WHERE event = 'trip'"
    eventually(lambda: system.rows(query)[1:] == [["its plant file was removed"]])
    system.file(stricter)
    assert (system.step().version >= trained, system.state.mode) == (True, MODE_ADVISE)
    assert [node.dead_letters.count for node in system.nodes.values()] == [0] * 8


def test_a_new_horizon_is_trained_while_the_old_forecasts_though_everything_restarts(system):
    longer = fleet_of(works=TEXT.replace('"4 h"', '"6 h"'))
    system.stop(*system.makers)
    system.start(longer, *system.makers)
    before = system.step()
    assert (before.hours, before.version > 0) == (4, True)
    eventually(lambda: "yet to be retrained" in system.order().reason)
    system.let_retrain()
    # A back-fill that is learned meanwhile must not take the place of what the others wait for.
    calibrator = system.nodes["calibrator"]
    calibrator._retraining._backfilled["works"] = 100
    eventually(lambda: not calibrator._retraining._backfilled["works"])
    eventually(lambda: not calibrator.outbox.messages["works"])
    system.start(longer, "twin", "trainer", "calibrator")
    after = system.step()
    assert (after.hours, after.version > 0) == (6, True)
    eventually(lambda: not system.order().refusal)

    system.failure = "held back"  # and so a slip that is soon undone costs nothing
    system.file(fleet_of(works=TEXT.replace('"4 h"', '"60 h"').replace("0.2 mg/L", "0.9 mg/L")))
    assert system.step().hours == 6
    [(value, reason)] = system.rows("SELECT value, reason FROM advice ORDER BY time DESC LIMIT 1")
    assert (value, reason.startswith("There is no advice")) == (None, True)
    system.file(longer)
    assert (system.step().version >= after.version, system.state.fault) == (True, "")
    assert system.nodes["calibrator"].plant_problem("works") is None
    assert [node.dead_letters.count for node in system.nodes.values()] == [0] * 8


def test_back_filled_readings_count_for_training_and_calibration(system):
    plant = system.nodes["gateway"].plants["works"]
    system.step()
    system.site.set_clock(last := WARM + 30)  # an outage
    eventually(
        lambda: system.rows(f"SELECT step FROM setpoint WHERE time = {START + last * HOUR}s")
    )
    system.hour, residuals = last, np.where(np.arange(200) == last - 2, 99, RESIDUALS)
    backlog = [
        {"signal": signal, "time": {"seconds": START + hour * HOUR}, "value": value}
        for hour in range(WARM + 1, last + 1)
        for signal, value in (("residual", residuals[hour]), ("dose", 3))
    ]
    system.ask(submit=Readings(readings=backlog))
    eventually(lambda: len(system.rows("SELECT value FROM late_reading")) == 2 * last)
    system.let_retrain("trainer")
    eventually(
        lambda: (
            system.step()
            and system.rows(f"SELECT examples FROM correction WHERE examples > {last - 10}")
        )
    )

    period = START + (WARM + 1) * HOUR, START + last * HOUR
    with pytest.raises(NoReadingsError, match="--backfill"):
        read_history(system.history, plant, *period)
    records = read_history(system.history, plant, *period, backfill=True)
    assert records.values[:, 0].tolist() == residuals[WARM + 2 : last + 1].tolist()
    reader = InfluxHistoryReader(system.history, plant, "works", SignalCheck)
    window = reader.read_window(*map(plant.clock.index, period))
    checked = np.where(residuals < 99, residuals, np.nan)[WARM + 1 : last + 1]
    np.testing.assert_array_equal(window.values[:, 0], checked)
