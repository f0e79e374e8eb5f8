"""A predictive controller's solves on the live bus, where one of them hangs."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

from clearwell.controller.live import LiveController
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.strategies.predictive import PredictiveController
from clearwell.runtime import checkpoint
from clearwell.runtime.topics import topic_of
from clearwell.v1.control_pb2 import MODE_ADVISE, Plan, Setpoint
from clearwell.v1.delivery_pb2 import Stamp
from clearwell.v1.forecast_pb2 import Forecast
from tests.live.faults import eventually
from tests.sludge_support import AERATED, sludge_text
from tests.support import HOUR, START, frame

TEXT = sludge_text(AERATED + '[control]\nstrategy = "predictive"', step="1 h")
PLANTS = {name: parse_plant(TEXT.replace('"basin"', f'"{name}"')) for name in ("slow", "quick")}
FIRST = PLANTS["slow"].clock.index(START)
PATIENCE = 120


class Solves:
    """Stands in for the optimiser. A plan's air is 100 times its hour, plus the step ahead."""

    def __init__(self):
        self.open, self.begun = threading.Event(), []
        self.open.set()

    def __call__(self, step, known, *_):
        self.begun.append((known.frame.plant, step - FIRST))
        if known.frame.plant == "slow":
            assert self.open.wait(60)
        rows = np.column_stack([100 * (step - FIRST) + np.arange(24), np.zeros(24)])
        return Plan(step=step, values=rows.flat, free=[True] * 2, power=[1] * 24, highest=[0])


@pytest.fixture
def solves(monkeypatch):
    monkeypatch.setattr(PredictiveController, "_solve", stand_in := Solves())
    yield stand_in
    stand_in.open.set()


@contextmanager
def controller(site):
    with site.running("controller", lambda p: LiveController(p, wait=1), PLANTS) as host:
        yield host


def send(site, hour, *subjects):
    def stamped(subject):
        plant = PLANTS[subject.partition("/")[0]]
        seen = frame(plant, FIRST + hour, ammonia=2)
        for name in plant.actuators:
            seen.actuators.add(actuator=name, mode=MODE_ADVISE)
        stamp = Stamp(epoch=1, sequence=hour, oldest=1, layout=checkpoint.state_fingerprint(plant))
        planning = {"frame": seen, "model_state": [1.0]}
        forecast = Forecast(plant=plant.id, step=seen.step, planning=planning, stamp=stamp)
        return topic_of(Forecast).path(subject), forecast.SerializeToString()

    site.publish(map(stamped, subjects))


def heard(site, subject, count):
    """Wait for so many setpoints, and return the air and the fallback of each."""
    eventually(lambda: len(site.of(Setpoint, subject)) >= count)
    return [(s.advice[0].value, s.figures["fallback"]) for s in site.of(Setpoint, subject)]


def test_a_hung_solve_holds_up_no_other_plant_and_its_own_follows_the_last_plan(site, solves):
    with site.listener(plants=PLANTS), controller(site):
        site.set_clock(1)
        send(site, 1, "slow", "quick")
        assert heard(site, "slow", 1) == heard(site, "quick", 1) == [(100, 0)]

        solves.open.clear()
        site.set_clock(2)  # with most of the patience left, so the slow plant goes on waiting
        send(site, 2, "slow", "quick")
        assert heard(site, "quick", 2)[1] == (200, 0)
        assert len(site.of(Setpoint, "slow")) == 1

        site.set_clock(3 + (PATIENCE - 11) / HOUR)  # with a second left
        send(site, 3, "slow")
        assert heard(site, "slow", 3)[1:] == [(101, 1), (102, 1)]
        assert "the solve is late" in site.of(Setpoint, "slow")[2].warnings[0]
        assert [hour for plant, hour in solves.begun if plant == "slow"] == [1, 2]

        solves.open.set()
        site.set_clock(4)
        send(site, 4, "slow")
        assert heard(site, "slow", 4)[3] == (288, 0)  # the top of its range


def test_a_restart_solves_what_was_waiting_and_nothing_twice(site, solves):
    with site.listener(plants=PLANTS):
        with controller(site):
            site.set_clock(1)
            send(site, 1, "slow")
            heard(site, "slow", 1)
            solves.open.clear()
            site.set_clock(2)
            send(site, 2, "slow")
            eventually(lambda: len(solves.begun) == 2)
        solves.open.set()
        with controller(site):
            assert heard(site, "slow", 2) == [(100, 0), (200, 0)]
    assert [hour for _, hour in solves.begun] == [1, 2, 2]


def test_a_replay_waits_for_each_solve_however_old_its_forecasts_are(site, solves):
    site.set_clock(1000)
    solves.open.clear()
    with site.listener(plants=PLANTS), controller(site):
        send(site, 1, "slow/run")
        send(site, 2, "slow/run")
        send(site, 1, "quick/run")
        assert heard(site, "quick/run", 1) == [(100, 0)]
        solves.open.set()
        heard(site, "slow/run", 1)
        send(site, 2, "slow/run")  # as its writer would, having had no receipt
        assert heard(site, "slow/run", 2) == [(100, 0), (200, 0)]
