"""Every service in its own process, on a real Mosquitto with its access list, and InfluxDB."""

import json
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime
from functools import partial
from http.client import HTTPConnection
from itertools import groupby
from pathlib import Path

import grpc
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from clearwell.plant.file import parse_plant
from clearwell.plant.parameters import with_parameters
from clearwell.processes.disinfection.virtual.demo import demo_files
from clearwell.runtime import wall
from clearwell.v1 import api_pb2
from clearwell.v1.api_pb2_grpc import ClearwellServiceStub
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC
from tests.calibrator.ageing import ageing_records, ageing_text
from tests.live.faults import (
    EVERYTHING,
    deployment,
    eventually,
    kill,
    link,
    live_plant_text,
    rows,
    stream_through,
)
from tests.runtime.test_control import DOSED
from tests.sludge_support import sludge_text
from tests.support import waterworks

MINUTES = 90
BASIN = sludge_text(
    """
[sources.scada]
protocol = "json"
topic = "site/basin"
time = "time"
tags = { ammonia = "nh4", flow = "flow" }
""",
    step="1 min",
    horizon="30 min",
)
REFITTED = ageing_text(
    """
[sources.scada]
protocol = "json"
topic = "site/works"
time = "time"
tags = { residual = "cl2", dose = "dose" }
"""
)
PUMPED = f"""{live_plant_text("pumped")}
[sources.scada.outputs.dose]
topic = "plc/pumped/dose"
{DOSED}"""
CREDITED = f"""{live_plant_text("credited")}
[lab.analytes.TTHM]
unit = "ug/L"
[lab.analytes.HAA5]
unit = "ug/L"
[lab.analytes.Br]
unit = "ug/L"
[lab.analytes.tap_residual]
unit = "mg/L"
[disinfection]
residence_time = "2 h"
baffling_factor = 0.5
ph = 7.5
temperature = "15 degC"
[compliance]
filtration = "conventional"
[by_products]
sampled_at = "outlet"
[network]
water_age = "24 h"
decay_rate = "0.5 1/d"
"""


@pytest.fixture(scope="module")
def system(has_mosquitto, has_influxdb, tmp_path_factory):
    folder = tmp_path_factory.mktemp("system")
    texts = [demo_files()["plant.toml"], *map(live_plant_text, ("north", "noisy", "busy")), BASIN]
    with deployment(folder, [*texts, REFITTED, PUMPED, CREDITED]) as running:
        running.folder = folder
        yield running


@pytest.fixture(scope="module")
def api(system):
    with grpc.insecure_channel((system.folder / "state/api-address").read_text()) as channel:
        yield ClearwellServiceStub(channel)


def clearwell(system, *arguments):
    command = [Path(sys.executable).with_name("clearwell"), *arguments]
    if arguments[0] != "compare":
        command += ["--state", "state"]
    return subprocess.run(command, cwd=system.folder, capture_output=True, text=True)


def probe(system, service, path):
    connection = HTTPConnection("127.0.0.1", system.probes[service], timeout=5)
    connection.request("GET", path)
    with connection.getresponse() as reply:
        return reply.status, reply.read().decode()


def metric(system, service, name, **labels):
    families = text_string_to_metric_families(probe(system, service, "/metrics")[1])
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and s.labels == labels)


def publish(system, plant, payload):
    with link(system.connections, "plant") as client:
        assert client.publish(f"site/{plant}", payload)
        time.sleep(0.2)


@pytest.fixture(scope="module")
def north(system):
    """The first minute of a backlog that `north` has sent, while `noisy` sent rubbish."""
    start = int(wall.now()) // 60 * 60 - 60 * MINUTES
    residuals = (0.6 + 0.1 * np.sin(np.arange(MINUTES) / 5)).round(3)
    backlog = [{"time": start + 60 * n, "cl2": r, "dose": 2.0} for n, r in enumerate(residuals)]
    for rubbish in (b"{not json", b"\xff" * 100, b"[" + b" " * 2**20 + b"]"):
        publish(system, "noisy", rubbish)
    publish(system, "north", json.dumps(backlog[::-1]).encode())
    query = "SELECT value FROM forecast WHERE plant = 'north'"
    eventually(lambda: len(rows(system.connections, query)) >= MINUTES)
    return start


def test_one_plants_rubbish_is_counted_and_kept_and_stops_no_other(system, north):
    assert metric(system, "gateway", "clearwell_set_aside_total", cause="malformed") == 3
    kept = (system.folder / "state/gateway/set-aside-0.jsonl").read_text().splitlines()
    assert json.loads(kept[0])["payload"] == "e25vdCBqc29u"  # {not json
    eventually(lambda: "over 1,048,576 bytes" in clearwell(system, "status").stdout)
    done = clearwell(system, "status")
    assert done.returncode == 1
    assert all(name in done.stdout for name in ("gateway", "recorder", "north", "noisy"))


def test_a_late_reading_is_kept_apart_and_one_from_the_future_is_refused(system, north):
    readings = [{"time": north + 60, "cl2": 0.123}, {"time": north + 86400, "cl2": 0.456}]
    publish(system, "north", json.dumps(readings).encode())
    query = "SELECT value FROM late_reading WHERE plant = 'north'"
    assert eventually(lambda: rows(system.connections, query)) == [[(north + 60) * 10**9, 0.123]]
    query = "SELECT value FROM reading, frame WHERE value = 0.123 OR value = 0.456"
    assert rows(system.connections, query) == []
    assert metric(system, "gateway", "clearwell_set_aside_total", cause="refused") == 1


def test_the_api_gives_the_forecast_and_answers_what_if(system, api, north):
    forecast = api.GetForecast(api_pb2.GetForecastRequest(plant="north"), timeout=10).forecast
    assert 0.4 < forecast.value < 0.8
    asked = api.WhatIf(api_pb2.WhatIfRequest(plant="north", dose=2.5), timeout=20)
    assert asked.baseline.value < asked.scenario.value < asked.settled
    for request, code in [
        (api_pb2.WhatIfRequest(plant="north", dose=99), grpc.StatusCode.INVALID_ARGUMENT),
        (api_pb2.WhatIfRequest(plant="noisy", dose=2), grpc.StatusCode.FAILED_PRECONDITION),
    ]:
        with pytest.raises(grpc.RpcError) as refusal:
            api.WhatIf(request, timeout=10)
        assert refusal.value.code() == code


def test_a_sludge_plant_is_forecast_and_answers_what_if(system, api):
    start = int(wall.now()) // 60 * 60 - 60 * 20
    backlog = [{"time": start + 60 * n, "nh4": 2 + n / 100, "flow": 420} for n in range(20)]
    publish(system, "basin", json.dumps(backlog).encode())
    query = "SELECT value FROM forecast WHERE plant = 'basin'"
    eventually(lambda: len(rows(system.connections, query)) >= 20, seconds=120)
    query = "SELECT state_last_X_BA, spread_last_X_BA FROM estimate WHERE plant = 'basin'"
    eventually(lambda: rows(system.connections, query))
    airless = api_pb2.WhatIfRequest(plant="basin", settings=[{"name": "last kla", "value": 0}])
    asked = api.WhatIf(airless, timeout=60)
    assert asked.baseline.value < asked.scenario.value < asked.settled
    with pytest.raises(grpc.RpcError, match="a dose is for disinfection"):
        api.WhatIf(api_pb2.WhatIfRequest(plant="basin", dose=1), timeout=10)


def test_a_plant_is_recalibrated_from_the_history_and_an_operator_overrules_it(system, api):
    values = ageing_records(130).values.tolist()
    start = (int(wall.now()) // 3600 - len(values)) * 3600
    backlog = [{"time": start + 3600 * n, "cl2": r, "dose": d} for n, (r, d) in enumerate(values)]
    publish(system, "works", json.dumps(backlog).encode())
    query = "SELECT version, pinned FROM parameters WHERE plant = 'works'"
    eventually(lambda: rows(system.connections, query), seconds=120)
    status = api_pb2.GetStatusRequest(plant="works")  # it is silent while it fits
    eventually(lambda: "calibrator" not in str(api.GetStatus(status).plants[0].problems))

    def parameters(*arguments):
        return clearwell(system, "parameters", *arguments)

    assert "Version 1 (in use)" in parameters("list", "works").stdout
    exported = parameters("list", "works", "--toml", "1").stdout
    assert with_parameters(parse_plant(REFITTED), exported, "exported").values["demand"] > 0
    for call, request, code in [
        (api.PinParameters, api_pb2.PinParametersRequest(plant="works", version=0), "UNAUTH"),
        (api.UnpinParameters, api_pb2.UnpinParametersRequest(plant="works"), "UNAUTH"),
        (api.RollBackParameters, api_pb2.RollBackParametersRequest(plant="works"), "UNAUTH"),
        (api.ListParameters, api_pb2.ListParametersRequest(plant="north"), "INVALID"),
    ]:
        with pytest.raises(grpc.RpcError, match=code):
            call(request, timeout=10)
    assert "works uses version 0" in parameters("rollback", "works").stdout
    assert "pinned to version 1" in parameters("pin", "works", "1").stdout
    system.children["calibrator"].kill()
    system.children["calibrator"].start()
    system.wait_until_ready(threading.Event())
    ledger = api.ListParameters(api_pb2.ListParametersRequest(plant="works"), timeout=30).ledger
    assert (ledger.in_use, ledger.pinned, len(ledger.versions)) == (1, True, 1)
    assert "works uses version 1" in parameters("unpin", "works").stdout

    def last_decisions():
        said = [row[1:] for row in rows(system.connections, query)]
        return [decision for decision, _ in groupby(said)][-3:]

    eventually(lambda: last_decisions() == [[0, False], [1, True], [1, False]])


def test_automatic_needs_the_token_and_no_fault_and_a_refusal_is_audited(system, api):
    start = int(wall.now()) // 60 * 60 - 60 * 20
    backlog = [{"time": start + 60 * n, "cl2": 0.6 + n / 100, "dose": 2} for n in range(5)]
    publish(system, "pumped", json.dumps(backlog).encode())  # and then the analyser falls silent
    query = "SELECT reason FROM advice WHERE plant = 'pumped'"
    eventually(lambda: len(rows(system.connections, query)) >= 19)
    setpoint = api.GetAdvice(api_pb2.GetAdviceRequest(plant="pumped"), timeout=10).setpoint
    assert [advice.actuator for advice in setpoint.advice] == ["dose"]

    order = {"plant": "pumped", "actuator": "dose", "mode": MODE_AUTOMATIC, "operator": "Lee"}
    with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
        api.SetMode(api_pb2.SetModeRequest(**order), timeout=10)
    refused = clearwell(system, "mode", "pumped", "dose", "automatic", "--operator", 'Kim "K"')
    [state] = api.GetActuators(api_pb2.GetActuatorsRequest(plant="pumped"), timeout=10).actuators
    assert (refused.returncode, state.mode, bool(state.fault)) == (1, MODE_ADVISE, True)
    query = "SELECT operator, detail FROM audit WHERE plant = 'pumped' AND event = 'refused'"
    [(_, operator, detail)] = eventually(lambda: rows(system.connections, query))
    assert operator == 'Kim "K"'
    assert f"failed precondition: {detail}" in refused.stderr
    assert "stale" in detail or "controller failed" in detail


def test_a_lab_sample_from_the_command_line_reaches_the_history(system, north):
    sampled = datetime.fromtimestamp(north, UTC).isoformat()
    assert clearwell(system, "lab", "north", "Fe=0.07", "--sampled", sampled).returncode == 0
    query = "SELECT value FROM lab WHERE plant = 'north'"
    assert eventually(lambda: rows(system.connections, query))[0][1] == 0.07
    refused = clearwell(system, "lab", "north", "Mn=0.07", "--sampled", sampled)
    assert (refused.returncode, "which lists Fe" in refused.stderr) == (2, True)


def test_a_plant_with_only_compliance_gives_its_figures_scaled_by_its_lab(system, api):
    start = int(wall.now()) // 60 * 60 - 60 * 20
    sampled, reported = (datetime.fromtimestamp(start + s, UTC).isoformat() for s in (300, 600))
    results = "TTHM=30", "haa5=12", "Br=40", "tap_residual=0.4"
    done = clearwell(
        system, "lab", "credited", *results, "--sampled", sampled, "--reported", reported
    )
    assert done.stdout.startswith("Stored TTHM, HAA5, Br, tap_residual"), done.stderr
    slip = clearwell(system, "lab", "credited", "TTHM=30000", "--sampled", sampled)
    assert (slip.returncode, "times its usual" in slip.stderr) == (2, True)
    backlog = [{"time": start + 60 * n, "cl2": 0.8, "dose": 2} for n in range(21)]
    publish(system, "credited", json.dumps(backlog).encode())
    query = "SELECT measured FROM inactivation WHERE plant = 'credited' AND measure = 'virus_log'"
    eventually(lambda: len(rows(system.connections, query)) >= 20)

    setpoint = api.GetAdvice(api_pb2.GetAdviceRequest(plant="credited"), timeout=10).setpoint
    giardia, virus = setpoint.inactivation
    assert (giardia.required, virus.required, setpoint.advice) == (0.5, 2, [])
    assert 0.5 < giardia.measured == setpoint.figures["giardia_log"]
    assert giardia.forecast[-1].low < giardia.measured < giardia.forecast[-1].high
    found = [setpoint.figures[name] for name in ("ct", "tthm", "haa5")]
    assert found == pytest.approx([0.8 * 60, 30, 12], rel=1e-3)
    assert 0 < setpoint.figures["tap_residual"] < 0.8
    shown = clearwell(system, "mode", "credited").stdout
    assert "0.5 required; " in shown
    assert " in 10 min (90%: " in shown


def test_a_replay_from_history_reproduces_the_live_forecasts(system, north):
    since = datetime.fromtimestamp(north, UTC).isoformat()
    done = clearwell(system, "replay", "plants/1.toml", "--from", since, "--versions-of", "history")
    assert done.returncode == 0, done.stderr
    lines = (system.folder / "out/forecasts.csv").read_text().splitlines()[1:]
    live = rows(system.connections, "SELECT value FROM forecast WHERE plant = 'north'")
    assert [float(line.split(",")[3]) for line in lines] == [round(v, 6) for _, v in live[:MINUTES]]


def test_a_month_through_the_broker_equals_a_replay_in_process_and_touches_nothing_live(system):
    texts = demo_files()
    texts["online.csv"] = "".join(texts["online.csv"].splitlines(keepends=True)[: 1 + 31 * 24])
    for name, text in texts.items():
        (system.folder / name).write_text(text)
    with link(system.connections, "viewer", "clearwell/v1/demo/#") as viewer:
        done = clearwell(system, "replay", *texts, "--bus", "--run", "month", "--out", "bus")
        assert done.returncode == 0, done.stderr
        assert viewer.inbox.empty()
    clearwell(system, "replay", *texts, "--versions-of", "bus", "--out", "here")
    compared = clearwell(system, "compare", "bus", "here")
    assert compared.returncode == 0, compared.stdout
    assert (system.folder / "bus/forecasts.csv").read_text().count("\n") == 1 + 31 * 24
    query = "SELECT value FROM {}forecast WHERE plant = 'demo'"
    eventually(lambda: len(rows(system.connections, query.format("replay_"))) == 31 * 24)
    assert rows(system.connections, query.format("")) == []
    query = "SELECT reason FROM replay_advice WHERE run = 'month'"
    eventually(lambda: len(rows(system.connections, query)) == 31 * 24)

    again = clearwell(system, "replay", *texts, "--bus", "--run", "month", "--out", "again")
    assert (again.returncode, "that name has been used" in again.stderr) == (2, True)
    (system.folder / "plant.toml").write_text(texts["plant.toml"].replace("[0, 5]", "[0, 4]"))
    other = clearwell(system, "replay", *texts, "--bus", "--out", "other")
    assert (other.returncode, "other settings" in other.stderr) == (2, True)


@pytest.mark.parametrize(
    ("user", "topic", "allowed"),
    [
        ("corrector", "clearwell/v1/nowhere/forecast", True),
        *(
            (user, "clearwell/v1/nowhere/forecast", False)
            for user in ("gateway", "twin", "recorder", "api", "replay", "plant", "viewer")
        ),
    ],
)
def test_only_the_corrector_can_publish_a_live_forecast(system, user, topic, allowed):
    with (
        link(system.connections, "viewer", topic) as viewer,
        link(system.connections, user) as writer,
    ):
        writer.publish(topic, b"")
        with link(system.connections, "corrector") as marker:  # comes after it, if it came
            marker.publish(topic, b"\x10\x01")
            assert (viewer.inbox.get(timeout=10).payload == b"") == allowed


def test_a_replay_cannot_feed_a_live_plant_and_a_viewer_hears_only_forecasts(system):
    before = metric(system, "gateway", "clearwell_set_aside_total", cause="malformed")
    with link(system.connections, "viewer", "#") as viewer:
        with link(system.connections, "replay") as replay:
            for topic in ("site/noisy", "clearwell/v1/noisy/readings", "clearwell/v1/noisy/feed"):
                replay.publish(topic, b"\xff")
            time.sleep(2.5)  # statuses and receipts go by meanwhile
        with link(system.connections, "corrector") as corrector:
            corrector.publish("clearwell/v1/nowhere/forecast", b"")
            eventually(viewer.inbox.qsize)
        assert {d.topic.rpartition("/")[2] for d in viewer.inbox.queue} == {"forecast"}
    assert metric(system, "gateway", "clearwell_set_aside_total", cause="malformed") == before


def test_a_plant_is_added_warm_started_mended_and_retrained_while_the_others_run(system, api):
    pids = [child.process.pid for child in system.children.values()]
    text = live_plant_text("added").replace("Fe = {", "Br = {")
    (file := system.folder / "plants/added.toml").write_text(text)
    eventually(lambda: "Added added." in system.follow_plants())

    def summary():
        [plant] = [
            p for p in api.GetStatus(api_pb2.GetStatusRequest()).plants if p.plant == "added"
        ] or [None]
        return plant and f"{plant.problems} {plant.notes}"

    eventually(lambda: "not held" not in (summary() or "not held"))
    now = int(wall.now()) // 60 * 60
    past = [f"{now + 60 * n},{0.6 + n % 7 / 100},2" for n in range(-90, -5)]
    (system.folder / "past.csv").write_text("\n".join(["time,residual,dose", *past]))
    (system.folder / "draft.toml").write_text(text.replace('"mg/L"', '"ug/L"', 1))
    refused = clearwell(system, "warm-start", "draft.toml", "past.csv", "--store")
    assert ("residual in 'mg/L'" in refused.stderr, "Learning" in refused.stderr) == (True, False)
    done = clearwell(system, "warm-start", file, "past.csv", "--store")
    assert "goes on at its next step" in done.stdout, done.stderr
    stored = "SELECT value FROM late_reading WHERE plant = 'added' AND signal = 'residual'"
    eventually(lambda: len(rows(system.connections, stored)) == 85)

    # Its SCADA calls the time otherwise than its plant file does.
    backlog = [{"t": now + 60 * n, "cl2": 0.6, "dose": 2} for n in range(-5, 0)]
    with link(system.connections, "plant-added") as client:
        client.publish("site/added", json.dumps(backlog).encode())
        eventually(lambda: "the time is missing" in summary())
    file.write_text(text.replace("horizon", "horizn"))
    eventually(lambda: "keeps the last good one" in summary())
    assert "Wrong plant file: " in (said := clearwell(system, "status").stdout)
    assert "added.toml: horizn: unknown key" in said
    assert '[{"t": ' in clearwell(system, "set-aside", "added").stdout
    file.write_text(text := text.replace('time = "time"', 'time = "t"'))
    eventually(
        lambda: "took 1 input" in clearwell(system, "set-aside", "added", "--resubmit").stdout
    )
    used = "SELECT correction_version FROM forecast WHERE plant = 'added'"
    assert eventually(lambda: rows(system.connections, used))[0][1] > 1

    file.write_text(text.replace('"10 min"', '"20 min"'))
    log = system.children["calibrator"].log
    eventually(lambda: log.read_text().count("handed over") == 2, 120)
    assert json.loads(log.read_text().splitlines()[-1])["step"] >= now // 60 - 1
    file.unlink()
    eventually(lambda: summary() is None)
    assert [child.process.pid for child in system.children.values()] == pids


def test_readiness_follows_the_history_while_liveness_does_not(system):
    assert probe(system, "recorder", "/readyz")[0] == 200
    system.children["influxdb"].stop()
    try:
        eventually(lambda: probe(system, "recorder", "/readyz")[0] == 503)
        assert "InfluxDB" in probe(system, "recorder", "/readyz")[1]
        assert probe(system, "recorder", "/livez")[0] == probe(system, "twin", "/readyz")[0] == 200
    finally:
        system.children["influxdb"].start()
    eventually(lambda: probe(system, "recorder", "/readyz")[0] == 200)


def test_killing_each_process_in_turn_loses_and_repeats_nothing(system):
    first_step = wall.now() // 60 + 1
    plant, records = waterworks(240, ranked=True)
    expected, found = stream_through(
        system, plant, records, "busy", EVERYTHING, partial(kill, system), "faults", exact=True
    )
    assert len(expected["live readings"]) > 200
    assert found == expected
    query = "SELECT step FROM forecast WHERE plant = 'busy'"
    eventually(lambda: any(step >= first_step for _, step in rows(system.connections, query)), 90)
    steps = [step for _, step in rows(system.connections, query)]
    assert len(steps) > 3
    assert steps == list(range(steps[0], steps[-1] + 1))
    assert steps[-1] >= wall.now() // 60 - 2


def test_sigterm_drains_and_the_logs_are_json_with_no_secret_in_them(system):
    services = [name for name in EVERYTHING if name in system.probes]
    for name in services:
        system.children[name].stop()
    assert [system.children[name].process.returncode for name in services] == [0] * len(services)
    secrets = [file.read_text() for file in (system.folder / "state/secrets").iterdir()]
    for name, child in system.children.items():
        log = child.log.read_text()
        assert not any(secret in log for secret in secrets), name
        if name in services:
            entries = [json.loads(line) for line in log.splitlines()]
            assert {entry["service"] for entry in entries} == {name}
            assert name == "api" or (entries[-1]["message"], entries[-1]["left"] < 10) == (
                "drained",
                True,
            )
