"""A small plant with a pump, and the SCADA that feeds it."""

import json
import queue
from functools import partial

from clearwell.runtime import wall
from clearwell.runtime.mqtt import Link
from tests.live.faults import eventually, live_plant_text
from tests.runtime.test_control import DOSED


def pumped(name):
    return f'{live_plant_text(name)}[sources.scada.outputs.dose]\ntopic = "plc/{name}"\n{DOSED}'


def publish(broker, names, since):
    """Send a reading for each minute after `since`, up to 4 ahead. Return the last's time."""
    times = range(since + 60, int(wall.now()) + 240, 60)
    rows = [{"time": time, "cl2": 0.6 + time // 60 % 7 / 100, "dose": 2} for time in times]
    receipts = queue.Queue()

    class Scada(Link):
        def _on_publish(self, _client, _data, _id, reason, _):
            receipts.put(str(reason))

    with Scada(broker, "scada", [], queue.Queue()) as link:
        eventually(lambda: link.up_since)
        for name in names:
            # The broker and the gateway may each be a moment behind a new plant file.
            send = partial(link.publish, f"site/{name}", json.dumps(rows).encode())
            eventually(lambda: send() and receipts.get(timeout=60) == "Success")  # noqa: B023
    return times[-1] if times else since


def points(history, measurement, plant, field="step"):
    query = f'SELECT "{field}" FROM "{measurement}" WHERE plant = $plant'
    return [row[1] for series in history.query(query, plant=plant) for row in series["values"]]
