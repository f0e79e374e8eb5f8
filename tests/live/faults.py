"""A whole deployment to test on, and a stream during which its processes are killed in turn."""

import json
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import paho.mqtt.client as paho

from clearwell.cli.deployment import Deployment
from clearwell.cli.settings import Connections, ListenerOptions, ServiceTuning
from clearwell.replay.compare import Versions
from clearwell.replay.feed import steps_of
from clearwell.replay.live_bus import run_on_bus
from clearwell.replay.run import run_in_process
from clearwell.runtime import servers, wall
from clearwell.runtime.mqtt import Link
from tests.support import plant_text

EVERYTHING = (
    *("gateway", "estimator", "twin", "corrector", "trainer", "calibrator", "controller"),
    *("recorder", "api", "mosquitto", "influxdb"),
)


def live_plant_text(name):
    extra = f"""
[lab.analytes]
Fe = {{ unit = "mg/L" }}
[sources.scada]
protocol = "json"
topic = "site/{name}"
time = "time"
tags = {{ residual = "cl2", dose = "dose" }}
"""
    return plant_text(extra, step="1 min", horizon="10 min").replace('"works"', f'"{name}"')


def eventually(check, seconds=60):
    """Return the first true result of `check`, or fail."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"{check} stayed {result!r}"
        time.sleep(0.1)
    return result


@contextmanager
def deployment(folder, plant_texts, tuning=None):
    """Everything that `clearwell up` runs, on free ports. `connections` says how to reach it."""
    for number, text in enumerate(plant_texts):
        (folder / "plants").mkdir(parents=True, exist_ok=True)
        (folder / f"plants/{number}.toml").write_text(text)
    (state := folder / "state").mkdir(exist_ok=True)
    for name in ("mqtt-url", "influx-url", "api-address"):
        (state / name).write_text(f":{servers.free_port()}")
    connections = Connections(state)
    tuning = tuning or ServiceTuning(wait=1)
    with Deployment([folder / "plants"], connections, tuning, ListenerOptions()) as running:
        running.start(threading.Event())
        running.connections = connections
        yield running


@contextmanager
def link(connections, user, *subscriptions):
    """A connected client. What it hears is in `inbox`."""
    inbox = queue.Queue()
    with Link(
        connections.broker(user), f"test-{time.monotonic_ns()}", subscriptions, inbox
    ) as made:
        eventually(lambda: made.up_since)
        made.inbox = inbox
        yield made


def rows(connections, query, **bound):
    with connections.history() as history:
        return [row for series in history.query(query, **bound) for row in series["values"]]


class Scada(threading.Thread):
    """Publishes numbered readings of a live plant as its own user, and notes them in `sent`."""

    def __init__(self, connections, plant):
        super().__init__(daemon=True)
        broker, self.plant = connections.broker(f"plant-{plant}"), plant
        # Bare paho, which as any publisher should sends again what the broker has not acknowledged.
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.username_pw_set(broker.user, broker.secret)
        self._client.reconnect_delay_set(1, 1)
        self._client.connect(broker.host, broker.port)
        self.sent, self.sending, self.finished = [], threading.Lock(), threading.Event()

    def run(self):
        self._client.loop_start()
        # So that the plant has steps from before the faults, which those after must follow on from.
        last = self._publish(time=round(wall.now()) - 180, cl2=0.5)
        while not self.finished.wait(0.05):
            with self.sending:
                self.sent.append(1 + len(self.sent) / 1e5)
                last = self._publish(time=round(wall.now(), 3), dose=self.sent[-1])
        last.wait_for_publish(60)
        self._client.disconnect()
        self._client.loop_stop()
        del self._client

    def _publish(self, **row):
        return self._client.publish(f"site/{self.plant}", json.dumps(row), qos=1)

    @contextmanager
    def quiet(self, connections):
        """Send nothing, once all is stored. What only a killed broker held was never accepted."""
        with self.sending:
            eventually(lambda: live_readings(connections, self.plant) == self.sent, 120)
            yield


class Turnstile:
    """Lets a replay on in stretches, so that it outlasts the kills on a machine of any speed."""

    def __init__(self, stretch):
        self._stretch, self.passed, self.tickets = stretch, 0, threading.Semaphore(0)

    def on_step(self):
        self.tickets.acquire()
        self.passed += 1

    def get_flowing(self, replay):
        before = self.passed
        self.tickets.release(self._stretch)
        eventually(lambda: self.passed >= before + 3 or (replay.done() and replay.result()), 120)


def live_readings(connections, plant):
    """A killed broker goes back to its last save, and what it then repeats may be kept as late."""
    in_time, late = (
        rows(connections, f"SELECT value FROM {name} WHERE plant=$p AND signal='dose'", p=plant)
        for name in ("reading", "late_reading")
    )
    return sorted(value for _, value in {*map(tuple, in_time), *map(tuple, late)})


def kill(running, name):
    """SIGKILL a process in mid-stream, leave it dead a while, and start it again."""
    with running.scada.quiet(running.connections) if name == "mosquitto" else nullcontext():
        running.children[name].kill()
        time.sleep(0.5)
        running.children[name].start()
        running.wait_until_ready(threading.Event())


def stream_through(running, plant, records, live_plant, faults, inflict, run, exact=False):
    """Call `inflict` with each fault. Return what was expected in history and what is there.

    With `exact` the replay's forecasts must be those of an unbroken run, and otherwise all there.
    """
    connections, steps = running.connections, len(records.times)
    turnstile = Turnstile(steps // (len(faults) + 1))
    with ThreadPoolExecutor() as pool:
        running.scada = scada = Scada(connections, live_plant)
        scada.start()
        replayed = pool.submit(
            run_on_bus,
            *(plant, records, turnstile.on_step),
            broker=connections.broker("replay"),
            run=run,
        )
        try:
            for fault in faults:
                turnstile.get_flowing(replayed)
                inflict(fault)
        finally:
            turnstile.tickets.release(steps)
            scada.finished.set()
            scada.join(70)
        trace = replayed.result()
    if exact:
        versions = dict(zip(trace.issued.tolist(), trace.outputs.version.tolist(), strict=True))
        trace = run_in_process(plant, records, lambda: None, Versions(versions, {}))
    expected = {
        "replayed readings": sorted(records.values[~np.isnan(records.values)].tolist()),
        "forecasts": trace.outputs.forecast.tolist() if exact else list(steps_of(plant, records)),
        "live readings": scada.sent,
    }

    def stored():
        field = "value" if exact else "step"
        found = {
            "replayed readings": "SELECT value FROM replay_reading WHERE run=$name AND signal=$s",
            "forecasts": f"SELECT {field} FROM replay_forecast WHERE run=$name",
        }
        found = {
            what: [
                value
                for signal in (plant.signals if "$s" in query else [""])  # to keep each reply small
                for _, value in rows(connections, query, name=run, s=signal)
            ]
            for what, query in found.items()
        }
        found["replayed readings"].sort()
        return found | {"live readings": live_readings(connections, live_plant)}

    deadline = time.monotonic() + 45
    while (found := stored()) != expected and time.monotonic() < deadline:
        time.sleep(0.5)
    return expected, found
