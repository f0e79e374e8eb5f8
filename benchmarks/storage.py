"""The disk that one plant of the live benchmark needs: history, spools and training examples.

python -m benchmarks.storage
"""

import argparse
import re
import subprocess
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.fleet import fleet_plant, values_at
from clearwell.plant.file import parse_plant
from clearwell.recorder.points import lines
from clearwell.replay.feed import feed
from clearwell.replay.pipeline import Pipeline
from clearwell.runtime import servers
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.history import History
from clearwell.runtime.topics import STREAMS
from clearwell.tables.records import Records
from clearwell.v1.training_pb2 import Example
from tests.support import START

DAYS = 3
TRAINING_WINDOW = 9000  # examples


def streams(plant):
    """Return each stream's messages, by their type."""
    pipeline, messages = Pipeline(plant), defaultdict(list)
    for topic in STREAMS:
        pipeline.listen(topic.message, messages[topic.message].append)
    times = START + 60 * np.arange(DAYS * 1440)
    for inputs in feed(plant, Records(times, np.array([values_at(t).round(4) for t in times]))):
        pipeline.send(*inputs)
    return messages


def history_bytes(points):
    """Return the size of the points in a real InfluxDB's compressed files."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        with (
            servers.influxdb(folder, servers.free_port()) as server,
            History(Endpoint(f"http://127.0.0.1:{server.port}"), "clearwell", 60) as history,
        ):
            history.write(points)
            # A backup makes it write its cache to those files.
            host = re.search(r'bind-address = "(.*)"', (folder / "influxdb.conf").read_text())[1]
            command = [servers.find_program("influxd", "influxdb"), "backup", "-portable"]
            command += ["-host", host, folder / "backup"]
            subprocess.run(command, check=True, capture_output=True)
            return sum(file.stat().st_size for file in (folder / "data").rglob("*.tsm"))


def main():
    plant = parse_plant(fleet_plant("plant-0000"))
    messages, spools, points = streams(plant), defaultdict(int), []
    for topic in STREAMS:
        if "recorder" in topic.readers:
            for message in messages[topic.message]:
                spools[topic.writers[0]] += message.ByteSize()
                points += lines(plant.id, message)
    series = len({point.split()[0] for point in points})
    print(f"history: {history_bytes(points) / DAYS / 1e6:.2f} MB a day, in {series} series")
    for service, size in spools.items():
        print(f"{service}'s spool, while InfluxDB is down: {size / DAYS / 1e6:.2f} MB a day")
    example = 4 * (len(messages[Example][-1].features) + 2)  # the trainer keeps rows of float32
    print(f"a full window of training examples: {TRAINING_WINDOW * example / 1e6:.1f} MB")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with threadpool_limits(1, user_api="blas"):
        main()
