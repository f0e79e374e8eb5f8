"""Demo plants' messages, from the real services. Every plant's last step ends at `END`."""

import dataclasses
from functools import cache

import numpy as np

from clearwell.plant.file import parse_plant
from clearwell.replay.feed import feed
from clearwell.replay.pipeline import Pipeline
from clearwell.runtime.topics import STREAMS
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, Order
from tests.calibrator.ageing import ageing_records, ageing_text
from tests.runtime.test_control import DOSED
from tests.sludge_support import sludge_records, sludge_text
from tests.support import HOUR, START, hourly, plant_text, waterworks

# Just after a whole day, and on a Sunday, so that a listing lapses in InfluxDB's next shard.
END = START + 98 * HOUR
AWKWARD_NAME = """St Mary's "Old" \\ works, $plant <b>"""
_SEEKING = """
wastage = { measures = "waste Q", unit = "m3/d" }
blowers = { measures = "blower power", unit = "kW" }
pumps = { measures = "pump power", unit = "kW" }
[actuators.wastage]
range = [100, 300]
max_change = 20
[prices]
energy = 0.2
[control]
strategy = "assisted"
"""
_CREDITED = """
ph = {{ role = "ph" }}
[disinfection]
residence_time = "2 h"
baffling_factor = 0.5
temperature = "15 degC"
[compliance]
rule = "{rule}"
filtration = "conventional"
[by_products]
model = "raw"
toc = "2.5 mg/L"
[network]
water_age = "24 h"
decay_rate = "0.5 1/d"
"""


def run(plant, records, automatic_after=None):
    """Return the plant and all that its recorder would hear. An operator may take it over."""
    pipeline, heard = Pipeline(plant), []
    for topic in STREAMS:
        if "recorder" in topic.readers:
            pipeline.listen(topic.message, heard.append)
    for count, messages in enumerate(feed(plant, records)):
        pipeline.send(*messages)
        if count == automatic_after:
            for name in plant.actuators:
                order = Order(actuator=name, mode=MODE_AUTOMATIC, operator="Kim")
                heard += pipeline._services[0].handle(order)  # an order has no topic
    return plant, heard


def ending(records):
    shift = END - int(records.times[-1])
    lab = [
        dataclasses.replace(r, sampled=r.sampled + shift, reported=r.reported + shift)
        for r in records.lab
    ]
    return dataclasses.replace(records, times=records.times + shift, lab=lab, outlook=[])


@cache
def demo():
    plant, records = waterworks(
        30, lambda t: t.replace("[limits]", '[limits]\nceiling = "2 mg/L"'), ranked=True
    )
    return run(plant, ending(records), automatic_after=29)


@cache
def basin():
    text = sludge_text(_SEEKING, step="1 h").replace(
        '{ "last NH4-N" = "4 mg/L" }', '{ "last TSS" = "5 g/L", "last NH4-N" = "40 mg/L" }'
    )
    plant = parse_plant(text)
    return run(plant, ending(sludge_records(plant, 27)), automatic_after=26)


def ageing_measurements():
    """With a gap, and a value that no analyser can read."""
    records = ending(ageing_records(130))
    records.values[40:42, 0], records.values[60, 0] = np.nan, 99
    return records


@cache
def ageing():
    text = ageing_text().replace("kind =", f"name = '''{AWKWARD_NAME}'''\nkind =")
    return run(parse_plant(text), ageing_measurements())


def settler():
    """Of a kind that has no page of its own."""
    text = plant_text().replace("disinfection", "settling").replace('"works"', '"settler"')
    text = text.replace("residual", "outlet").replace("dose", "inlet")
    inlet = 200 + 30 * np.sin(np.arange(30))
    return run(parse_plant(text), ending(hourly(0.4 * np.roll(inlet, 1), inlet)))


def dosed(name, residuals, automatic_after=None):
    """A measured plant with a floor of 0.4 mg/L, whose pump stays at its lowest, 2 mg/L."""
    text = plant_text(DOSED.replace("[0.5,", "[2.0,")).replace('"works"', f'"{name}"')
    return run(parse_plant(text), ending(hourly(residuals, 2.0)), automatic_after)


def credited(name, rule, residuals, ph=7.5):
    """A plant with [compliance] and no limits or actuator. Its t10 is an hour."""
    text = plant_text(_CREDITED.format(rule=rule)).replace('"works"', f'"{name}"')
    return run(parse_plant(text), ending(hourly(residuals, 2.0, ph)))
