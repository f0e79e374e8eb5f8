"""Writes a release's fixtures and snapshots: python -m tests.released.make FOLDER [PART ...]"""

import argparse
import json
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from threadpoolctl import threadpool_limits

import clearwell.sludge
from tests.released import interface, internals, recordings
from tests.released.stored import (
    BACKED_UP,
    HERE,
    ROOT,
    Recording,
    forecasts_in,
    hashes_of,
    live_services,
)
from tests.sludge_support import sludge_text


def messages(folder):
    """Write the descriptors of the messages and the gRPC calls."""
    build = [interface.BUF, "build", ROOT / "proto", "--exclude-source-info"]
    subprocess.run([*build, "-o", folder / "messages.binpb"], check=True)


def checkpoints(folder):
    """Write each scenario's plant file and recording."""
    (folder / "checkpoints").mkdir(exist_ok=True)
    for name, scenario in recordings.scenarios().items():
        recordings.record(scenario, folder / "checkpoints" / f"{name}.zip")
    played = map(Recording, sorted(folder.glob("checkpoints/*.zip")))
    issued = {one.path.stem: forecasts_in(one.deliveries) for one in played}
    text = json.dumps({name: rows for name, rows in issued.items() if rows})
    (folder / "checkpoints" / "forecasts.json").write_text(f"{text}\n", encoding="utf-8")


def backup(folder):
    """Back up live services that have come as far as one recording's checkpoints."""
    recording, scenario = Recording(folder / BACKED_UP), recordings.scenarios()[BACKED_UP.stem]
    plant = recording.plant
    earlier = recordings.Run(plant, scenario).advance(scenario.before)
    with TemporaryDirectory() as state:
        with ExitStack() as stack:
            services = live_services(stack, Path(state), plant, internals.new_services(plant))
            recording.play(services, earlier)
        internals.run_command("backup", folder / "backup.tgz", "--state", state)


def parameters(folder):
    """Calibrate a plant of each kind that can be, and record its first steps with the result."""
    (folder / "parameters").mkdir(exist_ok=True)
    for name, (scenario, steps, flags) in recordings.calibrations().items():
        with TemporaryDirectory() as scratch:
            plant, table = Path(scratch, "plant.toml"), Path(scratch, "records.csv")
            plant.write_text(scenario.text, encoding="utf-8")
            recordings.table(internals.load_plant(plant), scenario, steps).to_csv(table)
            internals.run_command("calibrate", plant, table, "--out", scratch, *flags)
            kept = folder / "parameters" / f"{name}.parameters.toml"
            shutil.copy(Path(scratch, "parameters.toml"), kept)
        calibrated = scenario._replace(text=f'parameters_file = "{kept.name}"\n{scenario.text}')
        recordings.record(calibrated, kept.with_name(f"{name}.zip"))


def hashes(folder):
    """Write the hashes of the plant files that set most keys, and of the calibrated ones."""
    shutil.copytree(HERE / "plants", folder / "hashes", dirs_exist_ok=True)
    calibrated = [path.with_suffix(".toml") for path in folder.glob("parameters/*.zip")]
    for path in (*folder.glob("hashes/*.toml"), *calibrated):
        text = json.dumps(hashes_of(internals.load_plant(path)), indent=1)
        path.with_suffix(".json").write_text(f"{text}\n", encoding="utf-8")


def sludge_state(folder):
    """Save a sludge plant's state in a storm, with the influent and outputs that follow it."""
    folder = folder / "sludge-state"
    folder.mkdir(exist_ok=True)
    (folder / "plant.toml").write_text(sludge_text().lstrip(), encoding="utf-8")
    twin = clearwell.sludge.load(folder / "plant.toml")
    days = pd.Index([0, 0.125, 0.25], name="time")
    state = twin.simulate(pd.DataFrame({"Q": [10_000, 25_000, 30_000]}, days)).final
    state.save(folder / "state.json")
    influent = pd.DataFrame({"Q": [30_000, 15_000, 10_000]}, days)
    influent.to_csv(folder / "influent.csv")
    outputs = ["effluent NH4-N", "effluent NO3-N", "effluent COD", "first DO", "last TSS"]
    twin.simulate(influent, state).table[outputs].to_csv(folder / "outputs.csv")


def snapshots(folder):
    """Write the public interface, a statement on each line."""
    (folder / "interface").mkdir(exist_ok=True)
    for name, statements in interface.SURFACES.items():
        text = "".join(f"{line}\n" for line in sorted(set(statements(folder))))
        (folder / "interface" / f"{name}.txt").write_text(text, encoding="utf-8")


def outputs(folder):
    """Keep the checkpoints and inputs, and replace the outputs that the present code changes."""
    for recording in map(Recording, folder.glob("*/*.zip")):
        played = recording.play(recording.restored(), recording.deliveries)
        if recording.differences(played, recording.deliveries):
            Recording.write(recording.path, recording.checkpoints, recording.repeats, played)


RELEASE = (messages, checkpoints, backup, parameters, hashes, sludge_state, snapshots)
PARTS = {part.__name__: part for part in (*RELEASE, outputs)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "parts", nargs="*", help=f"{', '.join(PARTS)}; by default, all but the last"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    with threadpool_limits(1, user_api="blas"):
        for part in [PARTS[name] for name in arguments.parts] or RELEASE:
            part(arguments.folder)
