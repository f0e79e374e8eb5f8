"""Each service's memory and disk over a simulated year, replayed through a running deployment.

python -m benchmarks.longevity [DAYS [STEP_MINUTES]]
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fleet import fleet_plant, megabytes, values_at
from clearwell.plant.file import parse_plant
from clearwell.replay.live_bus import run_on_bus
from clearwell.runtime.topics import SERVICES
from clearwell.tables.records import Records
from tests.live.faults import deployment
from tests.runtime.test_control import DOSED
from tests.support import START

REPORTS = 12


def main(days, minutes):
    text = fleet_plant("aged", size="small").replace('"30 min"', '"4 h"') + DOSED
    text = text.replace('step = "1 min"', f'step = "{minutes} min"')
    times = START + 60 * minutes * np.arange(days * 1440 // minutes)
    records = Records(times, np.array([values_at(time, "small") for time in times]))
    steps = 0

    def report():
        nonlocal steps
        steps += 1
        if steps % (len(times) // REPORTS) == 0:
            memory = [megabytes(running.children[name].process.pid) for name in SERVICES]
            folders = [(running.connections.state / name).iterdir() for name in SERVICES]
            disk = [sum(file.stat().st_size for file in files) / 2**20 for files in folders]
            cells = (f"{m:7.1f}/{d:4.1f}" for m, d in zip(memory, disk, strict=True))
            print(f"{steps * minutes // 1440:4}", *cells, flush=True)

    print("MB of memory/disk\n day", *(f"{name:>12}" for name in SERVICES))
    with TemporaryDirectory() as folder, deployment(Path(folder), [text]) as running:
        broker = running.connections.broker("replay")
        run_on_bus(parse_plant(text), records, report, broker=broker, run="year")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", nargs="?", type=int, default=420)
    parser.add_argument("step_minutes", nargs="?", type=int, default=30)
    arguments = parser.parse_args()
    main(arguments.days, arguments.step_minutes)
