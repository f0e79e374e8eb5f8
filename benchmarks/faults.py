"""The long fault test: random kills, restarts and pauses of every process, and a full disk.

    python -m benchmarks.faults [FAULTS] [--disk DIR]

They come five at a time, during a replay on the bus and a live stream. `--disk` is a folder on a
small file system of its own, which holds all the state and is filled to the last byte. Without it
the disk is never full.
"""

import argparse
import os
import random
import shutil
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

from clearwell.processes.disinfection.virtual.demo import demo_files
from tests.live.faults import EVERYTHING, deployment, live_plant_text, rows, stream_through
from tests.support import waterworks

KINDS = {"kill": 0.5, "restart": 0.2, "pause": 0.3}  # and their shares
AT_ONCE, FULL_DISK_EVERY, LONG_PAUSE_EVERY = 5, 12, 25  # faults, and rounds of them
LONG_PAUSE_SECONDS = 25  # beyond the broker's keep-alive
LARGEST_DISK = 2 * 2**30


def draw_rounds(count, fills_disk):
    """Return rounds of faults. Each is how long they last in seconds, and their kinds by victim."""
    draw, rounds = random.Random(0), []
    while (left := count - sum(len(faults) for _, faults in rounds)) > 0:
        if fills_disk and len(rounds) % FULL_DISK_EVERY == 2:
            rounds.append((10, {"disk": "fill"}))
            continue
        victims = draw.sample(EVERYTHING, min(AT_ONCE, left))
        kinds = draw.choices(list(KINDS), KINDS.values(), k=len(victims))
        is_long = len(rounds) % LONG_PAUSE_EVERY == 5
        seconds = LONG_PAUSE_SECONDS if is_long else draw.uniform(0.2, 2)
        rounds.append(
            (seconds, dict(zip(victims, ["pause"] * len(kinds) if is_long else kinds, strict=True)))
        )
    return rounds


def fill_disk(running, seconds):
    """Leave no byte free for a while, and start whatever ends of it, as `clearwell up` would."""
    ballast, deadline = running.connections.state / "ballast", time.monotonic() + seconds
    with ballast.open("wb", buffering=0) as file:
        while time.monotonic() < deadline:
            with suppress(OSError):
                while True:
                    file.write(bytes(2**20))
            list(running.restart_ended())
            time.sleep(0.2)
    ballast.unlink()
    time.sleep(3)
    # InfluxDB 1 may refuse writes until it is restarted, so the manual says to do that.
    running.children["influxdb"].stop()


def inflict(running, one_round):
    seconds, faults = one_round
    # What only a killed broker held was never accepted. It may die of a full disk too.
    is_lossy = faults.get("mosquitto") == "kill"
    with running.scada.quiet(running.connections) if is_lossy else nullcontext():
        children = {running.children[name]: kind for name, kind in faults.items() if name != "disk"}
        for child, kind in children.items():
            pause = partial(os.kill, child.process.pid, signal.SIGSTOP)
            {"kill": child.kill, "restart": child.stop, "pause": pause}[kind]()
        time.sleep(seconds) if children else fill_disk(running, seconds)
        for child in running.children.values():
            os.kill(child.process.pid, signal.SIGCONT) if child.running else child.start()
        running.wait_until_ready(threading.Event())
    print(*(f"{kind} {name};" for name, kind in faults.items()), file=sys.stderr)


def main(count, disk):
    if disk and shutil.disk_usage(disk).total > LARGEST_DISK:
        sys.exit("--disk must be a file system of its own, of 2 GiB at most, since it is filled")
    rounds = draw_rounds(count, disk is not None)
    texts = [demo_files()["plant.toml"], live_plant_text("busy")]
    folder = Path(mkdtemp(dir=disk))
    print(f"The state and the logs are in {folder}, and stay there if this fails.")
    with deployment(folder, texts) as running:
        plant, records = waterworks(2880, ranked=True)
        expected, found = stream_through(
            running, plant, records, "busy", rounds, partial(inflict, running), "long", exact=True
        )
        query = "SELECT step FROM forecast WHERE plant = 'busy'"
        found["live forecasts"] = steps = [step for _, step in rows(running.connections, query)]
        expected["live forecasts"] = list(range(steps[0], steps[-1] + 1))
    print(dict(Counter(kind for _, faults in rounds for kind in faults.values())))
    for what, values in expected.items():
        verdict = "each exactly once" if found[what] == values else "DIFFERENT"
        print(f"{what:18}{len(values):7} expected{len(found[what]):7} in history  {verdict}")
    if found != expected:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="?", type=int, default=300)
    parser.add_argument("--disk", type=Path)
    arguments = parser.parse_args()
    main(arguments.faults, arguments.disk)
