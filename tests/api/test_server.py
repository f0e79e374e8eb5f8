import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc import StatusCode
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from clearwell.api.interceptor import ApiLimits
from clearwell.api.replicas import ReplicaRegistry
from clearwell.api.server import SERVICE_NAME, Api, Listener
from clearwell.errors import InputError
from clearwell.plant.fleet import Fleet
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.servers import free_port
from clearwell.v1 import api_pb2 as api
from clearwell.v1.api_pb2_grpc import ClearwellServiceStub
from tests.api.stand_in import TOKEN, certificates, refusal, until

WORKS = api.GetForecastRequest(plant="works")
SERVING, NOT_SERVING = HealthCheckResponse.SERVING, HealthCheckResponse.NOT_SERVING


def health(live, service=""):
    return HealthStub(live.channel).Check(HealthCheckRequest(service=service)).status


def run_with(listener):
    stop = threading.Event()
    stop.set()
    Api(Fleet({}), Endpoint(f"mqtt://127.0.0.1:{free_port()}"), listener).run(stop)


def test_reflection_describes_the_service(start):
    database = ProtoReflectionDescriptorDatabase(start().channel)
    assert {SERVICE_NAME, "grpc.health.v1.Health"} <= set(database.get_services())
    service = DescriptorPool(database).FindServiceByName(SERVICE_NAME)
    assert service.methods_by_name["StreamForecasts"].server_streaming


def test_losing_the_broker_and_finding_it_again(start, broker):
    live = start()
    until(lambda: health(live, SERVICE_NAME) == SERVING)
    watch = HealthStub(live.channel).Watch(HealthCheckRequest(), timeout=20)
    stream = live.stub.StreamForecasts(api.StreamForecastsRequest(plant="works"), timeout=20)
    assert (next(watch).status, next(stream).forecast.step) == (SERVING, 7)

    broker.kill()
    assert next(watch).status == NOT_SERVING
    assert refusal(next, stream).code() is StatusCode.UNAVAILABLE
    assert refusal(live.stub.GetForecast, WORKS).code() is StatusCode.UNAVAILABLE
    assert not live.status().healthy
    assert "broker" in live.status().replicas[-1].problem
    assert live.api.alive

    broker.start()
    assert next(watch).status == SERVING
    until(lambda: live.services.link.up_since)
    assert live.stub.GetForecast(WORKS).forecast.step == 7
    live.stop.set()
    assert next(watch).status == NOT_SERVING
    live.ended.result(timeout=5)


def test_a_connection_that_carries_nothing_is_not_healthy(start, broker):
    live = start(silent_seconds=0.5)
    until(lambda: health(live) == SERVING)
    broker.process.send_signal(signal.SIGSTOP)
    try:
        until(lambda: health(live) == NOT_SERVING)
        assert "not coming back" in live.api.problem
    finally:
        broker.process.send_signal(signal.SIGCONT)


def test_size_and_rate_are_limited_but_health_checks_are_not(start):
    live = start(calls_per_second=3)
    large = api.GetForecastRequest(plant="x" * ApiLimits().request_bytes)
    assert refusal(live.stub.GetForecast, large).code() is StatusCode.RESOURCE_EXHAUSTED
    codes = [live.stub.GetStatus.future(api.GetStatusRequest()).code() for _ in range(20)]
    assert codes[:3] == [StatusCode.OK] * 3
    assert StatusCode.RESOURCE_EXHAUSTED in codes
    assert {health(live) for _ in range(20)} <= {SERVING, NOT_SERVING}
    until(lambda: live.stub.GetStatus.future(api.GetStatusRequest()).code() is StatusCode.OK)


def test_a_fault_is_logged_and_not_shown_to_the_caller(start, monkeypatch, caplog):
    live = start()
    monkeypatch.setattr(ReplicaRegistry, "plant", lambda *_: 1 / 0)
    error = refusal(live.status)
    assert error.code() is StatusCode.INTERNAL
    assert "division" in caplog.text
    assert "division" not in error.details()


@pytest.mark.parametrize("mutual", [False, True])
def test_tls(start, tmp_path, mutual):
    ca, server, client = certificates(tmp_path)
    live = start(cert_file=server, key_file=server, client_ca_file=ca if mutual else None)

    def code(*identity):
        credentials = grpc.ssl_channel_credentials(ca.read_bytes(), *identity)
        with grpc.secure_channel(live.address, credentials) as channel:
            return ClearwellServiceStub(channel).GetForecast.future(WORKS, timeout=5).code()

    assert code(client.read_bytes(), client.read_bytes()) is StatusCode.OK
    assert code() is (StatusCode.UNAVAILABLE if mutual else StatusCode.OK)
    assert refusal(live.status).code() is StatusCode.UNAVAILABLE  # in plain text


def test_unsafe_or_unusable_listeners_are_refused(tmp_path):
    for settings, words in [
        ({"address": "0.0.0.0:50051"}, "without TLS"),
        ({"address": "50051"}, "HOST:PORT"),
        ({"client_ca_file": tmp_path}, "need its certificate"),
        ({"token": ""}, "token"),
    ]:
        with pytest.raises(InputError, match=words):
            Listener(**settings)
    assert TOKEN not in repr(Listener("0.0.0.0:50051", token=TOKEN, allow_plaintext=True))
    ca, server, client = certificates(tmp_path)
    for files in [(tmp_path / "absent",), (ca,), (server, client), (server, None, tmp_path)]:
        with pytest.raises(InputError, match="cannot load"):
            run_with(Listener(f"127.0.0.1:{free_port()}", *files))


def test_a_port_in_use_is_refused_even_if_its_holder_would_share():
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as holder:
        listener = Listener(f"127.0.0.1:{holder.getsockname()[1]}")
        with pytest.raises(InputError, match="in use"):
            run_with(listener)


def test_the_page_states_the_real_limits():
    page = (Path(__file__).parents[2] / "docs/api.md").read_text()
    table = page.partition("## Limits")[2].partition("\n## ")[0]
    stated = [line.split("|")[2].strip() for line in table.splitlines() if line.startswith("|")]
    real = ApiLimits()
    assert stated[2:] == [
        f"{real.request_bytes // 1024} KiB",
        *(f"{n:,}" for n in (real.calls, real.streams, real.calls_per_second, real.backlog)),
        *(f"{n} s" for n in (real.default_seconds, real.most_seconds, real.drain_seconds)),
    ]


def test_imports_stay_light():
    code = """
import sys, clearwell.cli.lab, clearwell.cli.status
print(*{"grpc", "numpy", "google.protobuf"} & set(sys.modules), end="")
import clearwell.api.server
print(*{"jax", "pandas"} & set(sys.modules), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == ""
