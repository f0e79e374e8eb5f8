"""A small activated-sludge plant for the services' tests. They share its compiled layout."""

import numpy as np

from clearwell.estimator.service import Estimator
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.virtual import VirtualSludge
from clearwell.replay.checking import gateway_frames
from clearwell.tables.records import Records
from tests.support import START


def sludge_text(extra="", *, step="30 min", horizon="2 h", head=""):
    """Return the plant file. `extra` carries on inside [signals]."""
    return f"""
format = 1
id = "basin"
kind = "activated-sludge"
simulated = true
time_zone = "UTC"
step = "{step}"
horizon = "{horizon}"
forecast = "ammonia"
{head}
[sludge]
model = "asm1"
temperature = "15 degC"
influent = {{ flow = "10000 m3/d", COD = "380 mg/L", NH4-N = "30 mg/L" }}
return = {{ flow = "10000 m3/d" }}
waste = {{ flow = "180 m3/d" }}
recycles.internal = {{ from = "last", to = "anoxic", flow = "25000 m3/d" }}
limits = {{ "last NH4-N" = "4 mg/L" }}
[sludge.tanks]
anoxic = {{ volume = "1200 m3" }}
first = {{ volume = "1300 m3", kla = "220 1/d" }}
last = {{ volume = "1300 m3", kla = "160 1/d" }}
[signals]
ammonia = {{ measures = "last NH4-N", unit = "mg/L" }}
flow = {{ measures = "influent Q", unit = "m3/h" }}
oxygen = {{ measures = "first DO", unit = "mg/L" }}
solids = {{ measures = "last TSS", unit = "g/L" }}
{extra}
"""


def sludge_plant(extra="", **settings):
    """Return the plant of `sludge_text`."""
    return parse_plant(sludge_text(extra, **settings))


def virtual(plant, changes=(), noise=0.03, seed=0):
    """Return a virtual copy of the plant under a daily load, with `changes` to its truth."""
    return VirtualSludge(
        plant, plant.flowsheet.changed(dict(changes)), swing=0.4, noise=noise, seed=seed
    )


def sludge_records(plant, steps, changes=(), **how):
    """Return `steps` of a virtual plant's readings."""
    return virtual(plant, changes, **how).records(START, steps)


# To follow `sludge_text`: an actuator, a tariff, sensors, and a baseline with more air.
CONTROLLED = """
air = { measures = "last kla", unit = "1/h" }
blowers = { measures = "blower power", unit = "kW" }
pumps = { measures = "pump power", unit = "kW" }
[actuators.air]
range = [2, 12]
max_change = 1
fallback = 9
[prices]
currency = "EUR"
energy = 0.1
demand = 31
periods.dear = { hours = "12:00-18:00", energy = 0.3 }
[benchmark.sensors]
ammonia = { class = "B0", range = [0, 20] }
solids = { class = "A", range = [0, 10] }
[benchmark.baseline]
settings = { "last kla" = "10 1/h" }
"""

# To follow `sludge_text`: what the predictive and cascade strategies need, but for `[control]`.
AERATED = """
air = { measures = "last kla", unit = "1/h" }
recycle = { measures = "internal Q", unit = "m3/d" }
nitrate = { measures = "anoxic NO3-N", unit = "mg/L" }
[actuators]
air = { range = [1, 12], max_change = 1, fallback = 9 }
recycle = { range = [0, 60000], max_change = 5000 }
[prices]
energy = 0.1
demand = 10
"""


def blown_text(extra="", **settings):
    """Return the plant file with diffusers, metered air, and an oxygen probe in each tank."""
    air = """
last_oxygen = { measures = "last DO", unit = "mg/L" }
first_air = { measures = "first airflow", unit = "m3/h" }
last_air = { measures = "last airflow", unit = "m3/h" }
"""
    text = sludge_text(air + extra, **settings)
    text = text.replace('kla = "220 1/d"', 'airflow = "2300 m3/h"')
    text = text.replace('kla = "160 1/d"', 'airflow = "1700 m3/h"')
    return text.replace("[sludge.tanks]", 'aeration = { depth = "5 m" }\n[sludge.tanks]')


def estimates_of(plant, values, lab=()):
    """Return the estimator's messages for rows of readings from START, one to a step."""
    times = START + plant.clock.step * np.arange(1, len(values) + 1)
    estimator = Estimator(plant)
    frames = gateway_frames(plant, Records(times, values, lab))
    return [estimator.handle(frame)[-1] for frame in frames]


def estimated(estimates, name, field="value"):
    """Return one of the estimated states at each step."""
    name = name.replace(" ", "_")
    return np.array([getattr(s, field) for e in estimates for s in e.states if s.name == name])


def truth_and_readings(source, steps):
    """Advance a virtual plant. Return a function for its true outputs, and its readings."""
    run, values = source.advance(steps)
    days = np.linspace(run.days[0], run.days[-1], steps + 1)[1:]
    return lambda name: np.interp(days, run.days, run[name]), values
