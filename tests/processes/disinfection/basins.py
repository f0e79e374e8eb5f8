"""Plants and records for the tests of compliance."""

import io
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd

from clearwell.plant.file import parse_plant
from clearwell.processes.disinfection.compliance.report import compliance_outputs
from clearwell.processes.disinfection.compliance.study import Study
from clearwell.tables.records import LabResult, Records
from tests.support import HOUR, START

# At 100 m3/h this gives a t10 of 60 min. At 10 C and pH 7, 1 mg/L then earns 3 * 60 / 112 log.
BASIN = 'volume = "200 m3"\nbaffling_factor = 0.5'
USUAL = {"residual": 1.0, "flow": 100.0, "temperature": 10.0, "ph": 7.0}
LOGS = 3 * 60 / 112


def basin_text(basin=BASIN, rules="giardia_log = 1\nvirus_log = 2", extra="", **settings):
    """A plant with the `USUAL` signals. `extra` carries on inside [signals]."""
    settings = {
        "step": "1 h",
        "zone": "UTC",
        "flow": "m3/h",
        "flat": "flat_after = false",
    } | settings
    horizon = "4 h" if settings["step"].endswith(("min", "h")) else settings["step"]
    return f"""
format = 1
id = "works"
kind = "disinfection"
time_zone = "{settings["zone"]}"
step = "{settings["step"]}"
horizon = "{horizon}"
[disinfection]
{basin}
{"" if rules is None else "[compliance]"}
{rules or ""}
[signals]
residual = {{ role = "residual", unit = "mg/L", {settings["flat"] or "accuracy = 0.05"} }}
flow = {{ role = "flow", unit = "{settings["flow"]}" }}
temperature = {{ role = "temperature", unit = "degC"{settings.get("held", "")} }}
ph = {{ role = "ph" }}
{extra}
"""


def basin(*texts, **settings):
    return parse_plant(basin_text(*texts, **settings))


def records(plant, rows=24, every=HOUR, start=START, lab=(), **columns):
    """`USUAL` readings, but for those given as a value, a series, or {row or slice: value}."""
    values = np.empty((rows, len(plant.signals)))
    for column, name in enumerate(plant.signals):
        given = columns.get(name, {})
        values[:, column] = USUAL.get(name, np.nan) if isinstance(given, dict) else given
        for at, value in given.items() if isinstance(given, dict) else ():
            values[slice(*at) if isinstance(at, tuple) else at, column] = value
    results = (
        LabResult(start + int(hours * HOUR), start + int(hours * HOUR), name, value, False)
        for hours, name, value in lab
    )
    return Records(start + every * np.arange(rows), values, lab=tuple(results))


def assess(plant, rows=24, **settings):
    """What `clearwell compliance` writes, read back. `day` is the first of `days`."""
    given = rows if isinstance(rows, Records) else records(plant, rows, **settings)
    _, texts = compliance_outputs(Study(plant, given))
    days = pd.read_csv(io.StringIO(texts["daily.csv"]), dtype={"notes": object})
    days = days.fillna({"notes": ""})
    return SimpleNamespace(
        days=days,
        day=days.iloc[0],
        segments=pd.read_csv(io.StringIO(texts["segments.csv"])),
        summary=json.loads(texts["summary.json"]),
        page=texts["report.html"],
    )
