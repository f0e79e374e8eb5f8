"""Small plants and files for the table tests."""

from datetime import datetime, timedelta

import numpy as np

from clearwell.plant.file import parse_plant

SIGNALS = """
residual = { role = "residual", unit = "mg/L" }
flow = { role = "flow", unit = "m3/h" }
"""


def plant(more="", *, signals=SIGNALS, zone="UTC", step="1 h"):
    return parse_plant(
        f'format = 1\nid = "p"\nkind = "disinfection"\ntime_zone = "{zone}"\n'
        f'step = "{step}"\nhorizon = "1 d"\n[signals]\n{signals}\n{more}'
    )


def at(text):
    """Seconds since 1970 for an ISO time, in UTC unless it has an offset."""
    time = datetime.fromisoformat(text)
    return int((time if time.tzinfo else datetime.fromisoformat(f"{time}Z")).timestamp())


def hourly(values, header="time,residual", start="2021-01-01"):
    first = datetime.fromisoformat(start)
    rows = (f"{first + timedelta(hours=n)},{value}\n" for n, value in enumerate(values))
    return f"{header}\n{''.join(rows)}"


def column(records, index=0):
    return [None if np.isnan(value) else value for value in records.values[:, index].tolist()]


def notes(records):
    return " ".join(note for file in records.files for note in file.notes)
