"""A release's backup, calibrated parameters and saved sludge state still open and carry on."""

import sqlite3
from contextlib import ExitStack, closing

import numpy as np
import pandas as pd
import pytest

import clearwell.sludge
from tests.released import internals
from tests.released.stored import (
    ABSOLUTE,
    BACKED_UP,
    RELATIVE,
    Recording,
    forecasts_in,
    in_every_release,
    live_services,
    without_questions,
)

BACKUPS = in_every_release("backup.tgz")


def carry_on(backup, state, plant=None):
    """Start the services on `state`. Return how they differ, and all that they set aside."""
    recording = Recording(backup.parent / BACKED_UP)
    recording.plant = plant or recording.plant
    services = internals.new_services(recording.plant)
    if plant is None:  # live, the history is in InfluxDB and in no backup
        internals.restore(recording.plant, services["recorder"], recording.checkpoints["recorder"])
    recorded = without_questions(recording.repeats + recording.deliveries)
    with ExitStack() as stack:
        played = recording.play(live_services(stack, state, recording.plant, services), recorded)
    set_aside = "".join(path.read_text("utf-8") for path in state.glob("*/set-aside-*.jsonl"))
    differences = recording.differences(played, recorded)
    # A journal is worked through again by today's learning, whose outputs then differ a little from
    # those that follow the release's own checkpoint. Its forecasts must agree within 0.001 mg/L.
    kinds = [[[name for name, _ in d["outputs"]] for d in side] for side in (played, recorded)]
    if kinds[0] == kinds[1] and np.allclose(forecasts_in(played), forecasts_in(recorded), 0, 1e-3):
        learning = "corrector ", "trainer "
        differences = {k: values for k, values in differences.items() if not k.startswith(learning)}
    return differences, set_aside


@pytest.mark.parametrize("backup", BACKUPS)
@pytest.mark.parametrize("flags", [[], ["--moving"]], ids=["skipping", "moving"])
def test_a_backup_is_restored_and_carries_on(backup, flags, tmp_path):
    internals.run_command("restore", backup, "--state", tmp_path, *flags)
    assert carry_on(backup, tmp_path) == ({}, "")


@pytest.mark.parametrize("backup", BACKUPS)
def test_a_backup_needs_its_journals(backup, tmp_path):
    internals.run_command("restore", backup, "--state", tmp_path)
    for path in tmp_path.glob("*/*.sqlite"):
        with closing(sqlite3.connect(path)) as file, file:
            file.execute("DELETE FROM journal")
    differences, _ = carry_on(backup, tmp_path)
    assert {"gateway", "estimator", "corrector"} <= {path.split()[0] for path in differences}


@pytest.mark.parametrize("backup", BACKUPS)
def test_starting_afresh_is_noticed(backup, tmp_path):
    text = (backup.parent / BACKED_UP).with_suffix(".toml").read_text(encoding="utf-8")
    (tmp_path / "plant.toml").write_text(text.replace('"4 h"', '"5 h"'), encoding="utf-8")
    internals.run_command("restore", backup, "--state", tmp_path)
    _, set_aside = carry_on(backup, tmp_path, internals.load_plant(tmp_path / "plant.toml"))
    assert "started afresh" in set_aside


@pytest.mark.parametrize("path", in_every_release("parameters/*.zip"))
def test_calibrated_parameters_give_the_same_predictions(path, tmp_path):
    recording = Recording(path)
    recorded = recording.deliveries
    played = recording.play(internals.new_services(recording.plant), recorded)
    assert recording.differences(played, recorded) == {}

    _, uncalibrated = path.with_suffix(".toml").read_text(encoding="utf-8").split("\n", 1)
    (tmp_path / "plant.toml").write_text(uncalibrated, encoding="utf-8")
    services = internals.new_services(internals.load_plant(tmp_path / "plant.toml"))
    assert recording.differences(recording.play(services, recorded), recorded) != {}


@pytest.mark.parametrize("folder", in_every_release("sludge-state"))
def test_a_simulation_carries_on_from_a_saved_state(folder):
    twin = clearwell.sludge.load(folder / "plant.toml")
    influent, expected = (
        pd.read_csv(folder / name, index_col=0) for name in ("influent.csv", "outputs.csv")
    )
    resumed = twin.simulate(influent, clearwell.sludge.State.load(folder / "state.json")).table
    np.testing.assert_allclose(resumed[expected.columns], expected, RELATIVE, ABSOLUTE)
    assert not np.allclose(twin.simulate(influent).table[expected.columns], expected, rtol=0.05)
