"""A real API on a real broker, with a stand-in for the services behind it."""

import dataclasses
import os
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import grpc
import pytest
import trustme

from clearwell.api.interceptor import ApiLimits
from clearwell.api.replicas import WORKERS
from clearwell.api.server import Api, Listener
from clearwell.plant.file import parse_plant
from clearwell.plant.fleet import Fleet
from clearwell.runtime import topics, wall
from clearwell.runtime.mqtt import Link
from clearwell.runtime.servers import free_port
from clearwell.v1.alarms_pb2 import SEVERITY_CRITICAL
from clearwell.v1.api_pb2 import GetStatusRequest
from clearwell.v1.api_pb2_grpc import ClearwellServiceStub
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.frame_pb2 import QUALITY_GOOD
from clearwell.v1.questions_pb2 import Answer, Question
from clearwell.v1.status_pb2 import ServiceStatus

TOKEN = "open-sesame"
PLANT = parse_plant("""
format = 1
id = "works"
kind = "disinfection"
time_zone = "Europe/London"
step = "1 h"
horizon = "4 h"
[signals]
residual = { role = "residual", unit = "mg/L" }
dose = { role = "dose", unit = "mg/L" }
[lab.analytes]
Fe = { unit = "mg/L" }
NH3-N = { unit = "mg/L" }
dpd = { unit = "mg/L", checks = "residual" }
""")


def until(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def refusal(call, *arguments, **options):
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return caught.value


def certificates(folder):
    """The files of an authority, a server and a client. The last two hold their keys too."""
    authority = trustme.CA()
    ca, server, client = (folder / f"{name}.pem" for name in ("ca", "server", "client"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("client.test").private_key_and_cert_chain_pem.write_to_path(client)
    return ca, server, client


def forecast(step, value=0.8, plant="works", **more):
    return Forecast(
        plant=plant,
        step=step,
        issued={"seconds": 1_751_371_200 + 3600 * step},  # from 2025-07-01 12:00 UTC
        time={"seconds": 1_751_371_200 + 3600 * (step + 4)},
        signal="residual",
        value=value,
        stamp={"sequence": step},
        **more,
    )


def measurement(value=0.75, age=30, **changes):
    time = {"seconds": int(wall.now()) - age}
    return {"signal": "residual", "value": value, "time": time, "quality": QUALITY_GOOD} | changes


def alarm(name="no_residual", **changes):
    usual = {"name": name, "signal": "residual", "severity": SEVERITY_CRITICAL, "standing": True}
    return usual | {"message": "It is gone.", "raised": {"seconds": 1_751_371_200}} | changes


def answer(question):
    if question.HasField("submit"):
        return Answer()
    if question.latest:
        return Answer(forecast=forecast(7))
    return Answer(forecast=forecast(7), scenario=forecast(7, 1.1), settled=1.3)


class StandIn:
    """Says that every service in `running` is well, and answers with `reply` unless it is None."""

    def __init__(self, broker, plants):
        self.asked, self.reply = [], answer
        self.running, self.plants = WORKERS, [{"plant": plant} for plant in plants]
        self._inbox = queue.Queue()
        filters = [topic.path("+") for topic in topics.QUESTIONS.values()]
        self.link = Link(broker, f"stand-in-{id(self)}", filters, self._inbox)

    def run(self, stop):
        due = 0
        with self.link:
            while not stop.is_set():
                if self.link.up_since and time.monotonic() > due:
                    due = time.monotonic() + 0.1
                    for name in self.running:
                        status = ServiceStatus(service=name, shards=1, plants=self.plants)
                        self.link.publish(topics.status_path(name), status.SerializeToString(), 0)
                with suppress(queue.Empty):
                    self._handle(self._inbox.get(timeout=0.02))

    def _handle(self, delivery):
        question = Question.FromString(delivery.payload)
        reply = self.reply
        self.asked.append((delivery.topic, question))
        delivery.acknowledge()
        if reply:
            self.answer(question, reply(question))

    def answer(self, question, reply):
        reply.id = question.id
        self.link.publish(topics.ANSWER.path("works"), reply.SerializeToString())

    def publish(self, *forecasts):
        for each in forecasts:
            path = topics.topic_of(Forecast).path(each.plant)
            assert self.link.publish(path, each.SerializeToString())


@contextmanager
def running(runner):
    """Call `runner.run(stop)` in a thread, and raise what it raises."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(runner.run, stop)
        try:
            yield stop, ended
        finally:
            stop.set()
            ended.result()


@pytest.fixture
def no_settings(monkeypatch, tmp_path):
    """Keeps a command from finding a real API through the environment or the working folder."""
    for name in [name for name in os.environ if name.startswith("CLEARWELL_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(name="start")
def start_fixture(broker):
    """Start an API and wait until it is ready. Keywords change its listener or its limits."""

    def started(plants=(PLANT,), **changes):
        limits = {
            f.name: changes.pop(f.name) for f in dataclasses.fields(ApiLimits) if f.name in changes
        }
        limits = ApiLimits(**{"status_seconds": 0.1} | limits)
        listener = Listener(f"127.0.0.1:{free_port()}", **{"token": TOKEN} | changes)
        api = Api(Fleet({plant.id: plant for plant in plants}), broker.endpoint, listener, limits)
        services = StandIn(broker.endpoint, [plant.id for plant in plants])
        stack.enter_context(running(services))
        stop, ended = stack.enter_context(running(api))
        until(lambda: api.problem is None and services.link.up_since)
        channel = stack.enter_context(grpc.insecure_channel(listener.address))
        stub = ClearwellServiceStub(channel)
        return SimpleNamespace(
            api=api,
            address=listener.address,
            services=services,
            channel=channel,
            stub=stub,
            status=lambda: stub.GetStatus(GetStatusRequest()),
            stop=stop,
            ended=ended,
        )

    with ExitStack() as stack:
        yield started
