"""Runs the virtual plants in real time. Each publishes JSON once a step, as a SCADA might."""

import json
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from clearwell.cli import demo_plants
from clearwell.plant import registry
from clearwell.plant.fleet import load_plants
from clearwell.plant.plant import Plant
from clearwell.plant.virtual import Row, VirtualPlant
from clearwell.runtime import wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.mqtt import Delivery, Link

_RECEIPT_SECONDS = 10


def publish_readings(broker: Endpoint, folder: Path, stop: threading.Event) -> None:
    """Run until `stop` is set. `folder` remembers how far each plant got, for the next time."""
    folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor() as pool:
        runs = [
            pool.submit(_run, plant, broker, folder / f"{name}.json", stop)
            for name, plant in load_plants([demo_plants.FOLDER]).items()
        ]
        for run in runs:
            run.add_done_callback(lambda _: stop.set())
    for run in runs:
        run.result()


class _Scada(Link):
    """A virtual plant's link to the broker.

    It knows whether anyone was listening, since it may be up before the gateway is.
    """

    def __init__(self, broker: Endpoint, plant: Plant) -> None:
        self.commands: queue.Queue[Delivery] = queue.Queue()
        self._receipts: queue.Queue[bool] = queue.Queue()
        source = plant.sources["scada"]
        (self._topic,) = source.reads
        super().__init__(broker, f"clearwell-virtual-{plant.id}", source.writes, self.commands)

    def deliver(self, rows: list[Row]) -> bool:
        """Publish `rows`, and return whether a subscriber took them."""
        self._receipts = queue.Queue()
        try:
            sent = self.publish(self._topic, json.dumps(rows).encode())
            return sent and self._receipts.get(timeout=_RECEIPT_SECONDS)
        except queue.Empty:
            return False

    def _on_publish(self, _client: Any, _data: Any, _id: int, reason: Any, _: Any) -> None:
        self._receipts.put(reason == "Success")  # and not "No matching subscribers"


def _run(plant: Plant, broker: Endpoint, progress: Path, stop: threading.Event) -> None:
    saved = json.loads(progress.read_text()) if progress.is_file() else {}
    simulator: VirtualPlant = registry.part(plant.kind, "virtual")(plant, saved)
    unsent: list[Row] = []
    scada = _Scada(broker, plant)
    with scada:
        while not stop.wait(0.5):
            while not scada.commands.empty():
                command = scada.commands.get()
                command.acknowledge()
                simulator.obey(json.loads(command.payload)["value"])
            since = max(saved.get("sent", 0), wall.now() - simulator.backlog)
            unsent = [row for row in (*unsent, *simulator.rows(wall.now())) if row["time"] > since]
            if unsent and scada.deliver(unsent):
                saved, unsent = simulator.memory | {"sent": unsent[-1]["time"]}, []
                staged = progress.with_suffix(".new")
                staged.write_text(json.dumps(saved))
                staged.replace(progress)
