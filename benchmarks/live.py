"""The live system under a fleet of simulated plants, in real time, beside release 0.1.0.

    python -m benchmarks.live [PLANTS [MINUTES]] [--size SIZE] [--alone] [--polled] [--trained]

All plants have a one-minute step and publish on the same second. Their steps are closed all at
once, which saturates the services, unless `--paced`. Needs Linux.
"""

import argparse
import asyncio
import json
import multiprocessing
import struct
import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fleet import (
    SIGNALS,
    WHEEL,
    Release,
    fleet_plant,
    megabytes,
    processor_seconds,
    values_at,
    with_a_year_of_training,
)
from clearwell.runtime import servers, wall
from clearwell.v1.forecast_pb2 import Forecast
from tests.live.faults import eventually, link, rows

WAIT = 5  # seconds, as by default
STEPS_LEARNED = 1300  # enough to fill the basins' history, and to train


def serve_modbus(ports, size):
    """Answer every read on each port with a plant's present values, as float32."""

    async def answer(reader, writer):
        while request := await reader.read(12):
            registers = struct.pack(f">{len(SIGNALS[size])}f", *values_at(wall.now(), size))
            head = struct.pack(">HBBB", len(registers) + 3, request[6], request[7], len(registers))
            writer.write(request[:4] + head + registers)

    async def serve():
        for port in ports:
            await asyncio.start_server(answer, "127.0.0.1", port)
        await asyncio.Event().wait()

    asyncio.run(serve())


def watch(viewer, arrivals):
    while (delivery := viewer.inbox.get()) is not None:
        forecast = Forecast.FromString(delivery.payload)
        arrivals[forecast.issued.seconds].setdefault(forecast.plant, delivery.received)
        delivery.acknowledge()


def publish(client, names, size, minute):
    for name in names:
        row = dict(zip(SIGNALS[size], values_at(minute, size).round(4).tolist(), strict=True))
        while not client.publish(f"site/{name}", json.dumps(row | {"time": minute}).encode()):
            time.sleep(0.01)


def run_minutes(connections, pids, names, options):
    """Feed the fleet. Return, for the minutes after the first, the latencies and processor time."""
    arrivals, used = defaultdict(dict), []
    with (
        link(connections, "plant") as client,
        link(connections, "viewer", "clearwell/v1/+/forecast") as viewer,
    ):
        threading.Thread(target=watch, args=(viewer, arrivals), daemon=True).start()
        first = (int(wall.now()) // 60 + 1) * 60
        minutes = range(first, first + 60 * (options.minutes + 2), 60)
        for minute in minutes:
            time.sleep(max(minute - wall.now(), 0))
            used.append({name: processor_seconds(pid) for name, pid in pids.items()})
            memory = {name: megabytes(pid) for name, pid in pids.items()}
            print(
                f"  forecasts {len(arrivals[minute - 60]):5}  {sum(memory.values()):5.0f} MB:",
                *(f"{name[:4]} {size:.0f}" for name, size in memory.items()),
                flush=True,
            )
            if minute != minutes[-1] and not options.polled:
                publish(client, names, options.size, minute)
    measured, steps = minutes[1:-1], len(names) * options.minutes
    late = [[arrivals[m].get(name, np.inf) - m - WAIT for name in names] for m in measured]
    if np.isfinite(late).all():  # and so nothing was left out to be quick
        query = "SELECT count(issued) FROM forecast WHERE issued = $issued"
        eventually(lambda: rows(connections, query, issued=measured[-1])[0][1] == len(names))
    return np.array(late), {name: 1e3 * (used[-1][name] - used[1][name]) / steps for name in pids}


def measure(wheel, options):
    """Print one release's figures, and return its steps a second and processor ms for a step."""
    names = [f"plant-{number:04}" for number in range(options.plants)]
    with ExitStack() as stack:
        release = Release(stack.enter_context(TemporaryDirectory()), wheel)
        print(f"{release.name}:", flush=True)
        template = fleet_plant("template", size=options.size)
        checkpoints = release.learn(template, options.size, STEPS_LEARNED)
        if options.trained:
            checkpoints = with_a_year_of_training(template, checkpoints)
        ports = set()
        while options.polled and len(ports) < len(names):
            ports.add(servers.free_port())
        if options.polled:
            spawn = multiprocessing.get_context("spawn")
            (devices := spawn.Process(target=serve_modbus, args=(ports, options.size))).start()
            stack.callback(devices.terminate)
        texts = {
            name: fleet_plant(name, options.size, ports.pop() if ports else None) for name in names
        }
        release.install(texts, checkpoints)
        pace = () if options.paced else ("--pace", 0)
        connections, pids = stack.enter_context(release.up("--wait", WAIT, *pace))
        late, milliseconds = run_minutes(connections, pids, names, options)
    rate, total = len(names) / np.median(late.max(axis=1)), sum(milliseconds.values())
    print(
        f"  processor ms for a step: {total:.1f} =",
        *(f"{n} {t:.2f}," for n, t in milliseconds.items()),
    )
    print(f"  latency: median {np.median(late):.1f} s, last {late.max():.1f} s: {rate:.0f} steps/s")
    return rate, total


def main(options):
    rate, milliseconds = measure(None, options)
    if not options.alone:
        old_rate, old_milliseconds = measure(WHEEL, options)
        print(f"Against 0.1.0: {rate / old_rate:.2f} times the steps a second in a burst,", end=" ")
        print(f"and {old_milliseconds / milliseconds:.2f} times the steps for a processor second.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="?", type=int, default=1000)
    parser.add_argument("minutes", nargs="?", type=int, default=3)
    parser.add_argument("--size", choices=SIGNALS, default="large")
    parser.add_argument("--alone", action="store_true", help="leave out release 0.1.0")
    parser.add_argument("--paced", action="store_true", help="spread the steps, as by default")
    parser.add_argument("--polled", action="store_true", help="poll a Modbus device for each plant")
    parser.add_argument(
        "--trained", action="store_true", help="with a year's examples; needs --alone"
    )
    main(parser.parse_args())
