"""trajectory.csv: the virtual plant's true means, with a row for each day."""

import csv
import io
import re

import numpy as np

from clearwell.plant.plant import Plant
from clearwell.plant.tariff import Tariff
from clearwell.replay.closed_loop import ClosedLoop
from clearwell.report.seeking.columns import columns


def trajectory_csv(plant: Plant, tariff: Tariff, loop: ClosedLoop) -> str:
    actuators, terms = columns(plant, tariff)
    centres = [column._replace(name=f"{column.name} centre") for column in actuators]
    shown = [*actuators, *terms, *centres]
    table = np.hstack([loop.positions, loop.terms, loop.centres])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # The file may travel without its report, so it says itself that it is simulated.
    writer.writerow(["time [d]", *(_one_cell(column.label) for column in shown), "simulated [-]"])
    for day, row in enumerate(table.tolist(), start=1):
        values = (f"{c.number(value):z.8g}" for c, value in zip(shown, row, strict=True))
        writer.writerow([day, *values, 1])
    return text.getvalue()


def _one_cell(label: str) -> str:
    """A label starts with a name, never as a formula does, but its currency is free text.

    A spreadsheet in another locale would start a new cell at a semicolon or a tab in it.
    """
    return re.sub(r"[;,\x00-\x1f]", " ", label)
