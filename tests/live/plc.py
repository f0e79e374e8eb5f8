"""A simulated PLC on each protocol, and a live gateway with a stand-in controller to drive it."""

import asyncio
import json
import queue
import threading
import time
from contextlib import contextmanager

from clearwell.gateway.live import LiveGateway
from clearwell.runtime import checkpoint, wall
from clearwell.runtime.live.replica import Replica
from clearwell.runtime.mqtt import Link
from clearwell.runtime.topics import ANSWER, QUESTIONS
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, Audit, Order, Setpoint
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import Readings
from clearwell.v1.questions_pb2 import Answer, Question
from tests.support import HOUR, START, small_plant

TOPIC = "plc/dose"
JSON = f"""
[sources.plc]
protocol = "json"
topic = "site/works"
tags.residual = "cl2"
outputs.dose.topic = "{TOPIC}"
"""
ACTUATOR = "[actuators.dose]\nrange = [1.0, 4.0]\nmax_change = 0.25\nfallback = 4.0\n"


def dosing_plant(source=JSON, actuator=ACTUATOR, signals=""):
    extra = f'{signals}[limits]\nfloor = "0.2 mg/L"\n{actuator}{source}'
    return small_plant(extra, residual=', flat_after = "2 h", spike_check = false')


def eventually(check):
    """It looks often, since these tests wait many times."""
    deadline = time.monotonic() + 30
    while not (result := check()):
        assert time.monotonic() < deadline, f"{check} stayed {result!r}"
        time.sleep(0.01)
    return result


@contextmanager
def background_loop():
    """Give a function that runs a coroutine on a loop that keeps turning."""
    loop = asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        yield lambda work: asyncio.run_coroutine_threadsafe(work, loop).result(60)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class HurriedGateway(LiveGateway):
    """The step timer sleeps for up to a minute, and does not know that the clock is being set."""

    def __init__(self, placement):
        super().__init__(placement, wait=0, pace=0)
        self.setpoints = 0
        self.every(0.02, self._look_again)

    def _look_again(self):
        self._timer.reschedule()
        self._timer.close_steps()

    def take(self, subject, message, fingerprint):
        super().take(subject, message, fingerprint)
        self.setpoints += 1

    def receive_other(self, item):
        return item() if callable(item) else super().receive_other(item)


class Controller(Replica):
    """Says what it is told to."""

    def __init__(self, placement):
        super().__init__("controller", placement)

    def take(self, subject, message, fingerprint):
        pass

    def receive_other(self, item):
        if type(item) is tuple:
            self.outbox.put(*item, checkpoint.state_fingerprint(self.plants["works"]))
        else:
            super().receive_other(item)


class Works:
    """The operator, the instruments, and a pump that follows what comes on TOPIC."""

    def __init__(self, site, api, plc, controller):
        self.site, self.api, self.plc, self.controller = site, api, plc, controller
        self.hour, self.dose, self.commands, self.asked = -1, 3.0, [], 0

    @contextmanager
    def running(self, plant=None):
        plants = {"works": plant or dosing_plant()}
        with self.site.running("gateway", HurriedGateway, plants) as self.gateway:
            yield self.gateway

    def ask(self, **about):
        self.asked += 1
        deadline = wall.timestamp(wall.now() + 10 * HOUR)
        question = Question(id=str(self.asked), deadline=deadline, **about)
        path = QUESTIONS["gateway"].path("works")
        eventually(lambda: self.api.publish(path, question.SerializeToString()))
        while (
            answer := Answer.FromString(self.api.inbox.get(timeout=30).payload)
        ).id != question.id:
            pass
        return answer

    @property
    def state(self):
        return self.ask(actuators=True).actuators[0]

    def order(self, mode=MODE_AUTOMATIC):
        order = Order(actuator="dose", mode=mode, operator="Ada", follows=self.state.entries)
        return self.ask(order=order)

    def measure(self, after=10, **values):
        """Let a step pass, and return its number once it is framed."""
        self.hour += 1
        end = START + self.hour * HOUR
        values = {"residual": 0.5 + self.hour / 100, "dose": self.dose} | values
        readings = [{"signal": s, "time": {"seconds": end}, "value": v} for s, v in values.items()]
        self.site.offset += end - 30 - wall.now()
        assert not self.ask(submit=Readings(readings=readings)).refusal
        self.site.offset += end + after - wall.now()
        return eventually(lambda: [f.step for f in self.site.of(Frame) if f.time.seconds == end])[0]

    def request(self, step, value, subject="works", **advice):
        """Send a setpoint, and wait until the gateway has had it."""
        before = self.gateway.setpoints
        advice = {"actuator": "dose", "value": value, **advice}
        self.controller.inbox.put((subject, Setpoint(plant="works", step=step, advice=[advice])))
        eventually(lambda: self.gateway.setpoints > before)

    def take_over(self):
        self.request(self.measure(), 3.0)
        assert not self.order().refusal

    def command(self):
        delivery = self.plc.inbox.get(timeout=30)
        self.commands.append(command := json.loads(delivery.payload))
        self.dose = command["value"]
        return command

    def events(self, event):
        return [entry for entry in self.site.of(Audit) if entry.event == event]

    def audited(self, event, words):
        return eventually(lambda: [e for e in self.events(event) if words in e.detail])[0]


@contextmanager
def client(endpoint, name, *topics):
    with Link(endpoint, name, topics, inbox := queue.Queue(), session_expiry=60) as link:
        link.inbox = inbox
        eventually(lambda: link.up_since)
        yield link


@contextmanager
def works(site):
    site.set_clock(-0.5)
    with (
        client(site.endpoint, "api", ANSWER.path("works")) as api,
        client(site.endpoint, "plc", TOPIC) as plc,
        site.running(
            "controller", Controller, {"works": dosing_plant()}, ready=False
        ) as controller,
        site.listener(ready=False),
    ):
        yield Works(site, api, plc, controller)
