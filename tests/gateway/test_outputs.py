"""What a plant file may say about outputs, and how a value is rounded for one."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clearwell.errors import InputError
from clearwell.gateway.service import Gateway
from clearwell.plant.fleet import load_plants
from clearwell.plant.sources import TypedOutput
from clearwell.runtime.checkpoint import restore, snapshot
from clearwell.runtime.live.acl import mosquitto_acl
from clearwell.v1.control_pb2 import MODE_OFF
from tests.live.plc import ACTUATOR, JSON, TOPIC, dosing_plant
from tests.support import START, plant_text

MODBUS = """[sources.m]
protocol = "modbus"
host = "plc.example"
tags.dose = { address = 9, type = "int16", scale = 0.01 }
"""


def modbus(keys, address=0):
    return f"{MODBUS}outputs.dose = {{ address = {address}, {keys} }}\n"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (JSON.replace("outputs.dose", "outputs.pump"), "outputs.pump: unknown actuator"),
        (JSON.replace(TOPIC, "plc/+"), "cannot hold"),
        (JSON.replace(TOPIC, "clearwell/v1/works/readings"), "cannot begin"),
        (JSON.replace("site/works", "plc/#"), "reads its topic"),
        (JSON.replace("site/works", "plc/dose/#"), "reads its topic"),
        (JSON.replace("site/works", "plc/+"), "reads its topic"),
        (JSON + modbus('type = "float32"'), "writes it too"),
        (modbus('type = "int16", scale = 0.0001'), "int16 cannot hold"),
        (modbus('type = "uint16", scale = 0.01, offset = 2'), "uint16 cannot hold"),
        (modbus('type = "float32", scale = 1e-300'), "float32 cannot hold"),
        (modbus('type = "int16"'), "check scale"),
        (modbus('type = "int16", scale = 0.02'), "multiple of 0.02"),
        (modbus('type = "int16", scale = 0'), "cannot be 0"),
        (modbus('type = "float32", heartbeat = 1'), "writes to 1 too"),
        (modbus('type = "float32"', 65535), "past the last register"),
        (modbus('type = "int16", scale = 0.001', 9), "with another type, scale"),
        (modbus('type = "int16", adress = 1'), "outputs.dose.adress: unknown key"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(InputError, match=words):
        dosing_plant(source)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (JSON, JSON),
        (JSON, JSON.replace(TOPIC, "other").replace("site/works", "plc/#")),
        (modbus('type = "float32"'), modbus('type = "float32"', 1)),
    ],
)
def test_two_plants_cannot_share_an_address(tmp_path, first, second):
    for name, source in (("a", first), ("b", second)):
        text = plant_text(f'[limits]\nfloor = "0.2 mg/L"\n{ACTUATOR}{source}')
        (tmp_path / f"{name}.toml").write_text(text.replace('"works"', f'"{name}"'))
    with pytest.raises(InputError, match=r"toml: sources\.\w+\.outputs\.dose: sources"):
        load_plants([tmp_path])


def test_only_the_gateway_may_publish_a_command():
    users = mosquitto_acl([dosing_plant()]).split("\nuser ")
    assert [user.split()[0] for user in users if f"write {TOPIC}" in user] == ["gateway"]


@given(
    kind=st.sampled_from(["int16", "int32", "float32", "float64"]),
    scale=st.sampled_from([0.01, -0.01, 0.05, 0.001]),
    low=st.floats(0, 2),
    value=st.floats(-1, 9),
)
def test_rounding_keeps_to_the_range_and_the_rate(kind, scale, low, value):
    output, limits = TypedOutput(type=kind, scale=scale, offset=0.5), (low, low + 3)
    first, second = (output.raw(one, limits) * scale + 0.5 for one in (value, value + 0.25))
    assert low - 1e-7 <= first <= second <= low + 3 + 1e-7
    assert second - first <= 0.25 + 1e-5


def test_a_plant_file_that_turns_an_actuator_off_outranks_the_checkpoint():
    before, after = dosing_plant(), dosing_plant(actuator=ACTUATOR + 'mode = "off"\n')
    restore(after, gateway := Gateway(after), snapshot(before, Gateway(before)))
    gateway.actuators.restart(START, "the gateway restarted")
    assert gateway.actuators.interlocks["dose"].mode == MODE_OFF
