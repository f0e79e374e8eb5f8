"""A fleet of simulated plants under `clearwell up`, of this checkout or of a released wheel.

It holds what the live benchmarks share. Run alone, it prints a plant file of the fleet.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from clearwell.cli.settings import Connections
from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import WINDOW, Trainer
from clearwell.plant.file import parse_plant
from clearwell.replay.pipeline import SERVICES
from clearwell.runtime import checkpoint, servers, wall
from clearwell.runtime.live.service_cache import save_checkpoint
from clearwell.runtime.live.store import Store
from tests.support import plant_text

ROLES = {"flow": "m3/h", "temperature": "degC", "ph": "", "alkalinity": "mg/L", "sunlight": "W/m2"}
LEVELS = {"residual": 0.6, "dose": 2, "flow": 1250, "temperature": 15, "ph": 7.3, "alkalinity": 40}
LEVELS |= {"sunlight": 300} | {f"other{n}": 10 for n in range(19)}
# A small plant has a 30-minute horizon and the decay model, and a large one 4 h and the breakpoint.
SIGNALS = {"small": list(LEVELS)[:3], "large": list(LEVELS)}
WHEEL = Path(__file__).parents[1] / "tests/released/0.1.0/clearwell-0.1.0-py3-none-any.whl"
DRAW = np.random.default_rng(0)


def fleet_plant(name, size="large", modbus_port=None):
    """Return a plant file. Its readings come as JSON, or by polling a Modbus server on loopback."""
    signals = SIGNALS[size]
    lines = [
        f'{s} = {{ role = "{s}", unit = "{ROLES[s]}" }}' if s in ROLES else f"{s} = {{}}"
        for s in signals[2:]
    ]
    if size == "large":
        lines += ['[disinfection]\nvolume = "5000 m3"\n[lab.analytes]\nTOC = { unit = "mg/L" }']
    else:
        lines += ['[disinfection]\nvolume = "600 m3"']
    if modbus_port is None:
        lines += [f'[sources.scada]\nprotocol = "json"\ntopic = "site/{name}"\ntime = "time"']
        tags = [f'{signal} = "{signal}"' for signal in signals]
    else:
        lines += [f'[sources.scada]\nprotocol = "modbus"\nhost = "127.0.0.1"\nport = {modbus_port}']
        tags = [f'{s} = {{ address = {2 * n}, type = "float32" }}' for n, s in enumerate(signals)]
    text = plant_text(
        "\n".join([*lines, "[sources.scada.tags]", *tags]),
        step="1 min",
        horizon="4 h" if size == "large" else "30 min",
    )
    return text.replace('"works"', f'"{name}"')


def values_at(time, size="large"):
    """Return a plant's readings at a time in seconds since 1970: a daily wave, and noise."""
    levels = np.array([LEVELS[signal] for signal in SIGNALS[size]])
    wave = 0.1 * np.sin(2 * np.pi * time / 86400 + np.arange(len(levels)))
    return levels * (1 + wave + 0.005 * DRAW.standard_normal(len(wave)))


def with_a_year_of_training(text, checkpoints):
    """Return the checkpoints with a full window of examples, and trees and a network fitted to it.

    The examples are the template's own, repeated with noise, as a year of minutes takes hours.
    """
    plant = parse_plant(text)
    trainer, corrector = Trainer(plant), Corrector(plant)
    for service in (trainer, corrector):
        checkpoint.restore(plant, service, checkpoints[service.name])
    target = trainer.first
    rows = target.window[DRAW.integers(len(target.window), size=WINDOW)]
    target.window = (rows * (1 + 0.05 * DRAW.standard_normal(rows.shape))).astype(np.float32)
    target.forest, step = None, target.position.step
    corrector.first.trained = target.train(step).to_message(version=1000, step=step)
    trained = {
        service.name: checkpoint.snapshot(plant, service) for service in (trainer, corrector)
    }
    return checkpoints | trained


class Release:
    """The `clearwell` command of this checkout, or of a wheel, which is unpacked into `folder`."""

    def __init__(self, folder, wheel=None):
        self.name = "0.1.0" if wheel else "checkout"
        self.folder, self.environment = Path(folder), dict(os.environ)
        self.state = self.folder / "state"
        (self.folder / "plants").mkdir(parents=True)
        if wheel:
            with zipfile.ZipFile(wheel) as archive:
                archive.extractall(self.folder / "wheel")
            paths = filter(None, [str(self.folder / "wheel"), os.environ.get("PYTHONPATH")])
            self.environment["PYTHONPATH"] = os.pathsep.join(paths)

    def command(self, *arguments):
        return [sys.executable, "-m", "clearwell.cli", *map(str, arguments)]

    def learn(self, text, size, steps):
        """Return each service's checkpoint, by name, after so many steps of one plant."""
        times = int(wall.now()) // 60 * 60 + 60 * np.arange(-steps, 0)
        rows = [
            f"{np.datetime64(time, 's')},{','.join(map(str, values_at(time, size).round(4)))}"
            for time in times.tolist()
        ]
        table, file = self.folder / "past.csv", self.folder / "template.toml"
        table.write_text("\n".join([",".join(["time", *SIGNALS[size]]), *rows]))
        file.write_text(text)
        command = self.command("warm-start", file, table, "--state", self.folder / "template")
        subprocess.run(command, env=self.environment, check=True, capture_output=True)
        checkpoints = {}
        for service in SERVICES:
            with Store(self.folder / "template", service.name, ["template"]) as store:
                [(checkpoints[service.name],)] = store.read_all("SELECT state FROM checkpoints")
        return checkpoints

    def install(self, texts, checkpoints):
        """Write the plant files, which are by id, and give every plant the template's state."""
        for name, text in texts.items():
            (self.folder / f"plants/{name}.toml").write_text(text)
        for service, saved in checkpoints.items():
            with np.load(io.BytesIO(saved)) as archive:
                arrays = dict(archive)
            document = json.loads(arrays["document"].tobytes())
            with Store(self.state, service, texts) as store:
                for name in texts:
                    document["owner"]["plant"] = name
                    arrays["document"] = np.frombuffer(json.dumps(document).encode(), np.uint8)
                    np.savez(buffer := io.BytesIO(), **arrays)
                    save_checkpoint(store, name, buffer.getvalue())
                store.commit()

    @contextmanager
    def up(self, *options):
        """Run `clearwell up` on free ports. Yield its connections and its processes' ids."""
        self.state.mkdir(exist_ok=True)
        for name in ("mqtt-url", "influx-url", "api-address"):
            (self.state / name).write_text(f":{servers.free_port()}")
        command = self.command("up", self.folder / "plants", "--state", self.state, *options)
        with subprocess.Popen(command, env=self.environment, stdout=subprocess.PIPE) as up:
            try:
                assert b"is running" in up.stdout.readline()
                children = Path(f"/proc/{up.pid}/task/{up.pid}/children").read_text().split()
                yield Connections(self.state), {"up": up.pid, **dict(map(_named, children))}
            finally:
                up.terminate()


def _named(pid):
    words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
    return words[words.index("serve") + 1] if "serve" in words else Path(words[0]).name, int(pid)


def processor_seconds(pid):
    """Return the user and system time that a process has used so far."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid="self"):
    """Return a process's proportional set size, which counts a shared library once."""
    return int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=SIGNALS)
    print(fleet_plant("plant-0000", size=parser.parse_args().size))
