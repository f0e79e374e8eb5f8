"""The commands that prepare a deployment, and need none running."""

import pytest
from typer.testing import CliRunner

from clearwell.cli.main import app
from clearwell.errors import InputError
from clearwell.gateway.watermarks import read_watermark
from clearwell.replay.pipeline import SERVICES
from clearwell.runtime.live.store import Store
from tests.api.stand_in import no_settings  # noqa: F401
from tests.live.faults import live_plant_text
from tests.support import HOUR, START, plant_text

pytestmark = pytest.mark.usefixtures("no_settings")


def run(line):
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_warm_start_saves_each_services_state_and_overwrites_only_when_told(tmp_path):
    (tmp_path / "plant.toml").write_text(plant_text())
    rows = [f"2025-01-01 {hour:02}:00,{0.5 + hour / 100},2\n" for hour in range(12)]
    (tmp_path / "online.csv").write_text("".join(["time,residual,dose\n", *rows]))
    line = "warm-start plant.toml online.csv --state kept"
    assert run(line).startswith("works has its state up to 2025-01-01T11:00:00+00:00 in kept.\n")
    for service in SERVICES:
        with Store(tmp_path / "kept", service.name, ["works"]) as store:
            assert store.read("works", "SELECT 1 FROM checkpoints WHERE subject = ?") == [(1,)]
    with pytest.raises(InputError, match="--replace overwrites it"):
        run(line)
    with Store(tmp_path / "kept", "gateway", ["works"]) as store:
        assert read_watermark(store, "works") == START + 11 * HOUR
        with pytest.raises(InputError, match="stop the services first"):
            run(f"{line} --replace")
    assert "has its state" in run(f"{line} --replace")


def rules(text):
    sections = (section.splitlines() for section in text.split("\nuser ")[1:])
    return {(user, line) for user, *lines in sections for line in lines}


def test_acl_adds_only_the_topics_of_the_plants_sources(tmp_path):
    (tmp_path / "north.toml").write_text(live_plant_text("north"))
    bare = rules(run("acl"))
    assert [line for user, line in bare if user == "viewer"] == [
        "topic read clearwell/v1/+/forecast"
    ]
    assert rules(run("acl north.toml")) == bare | {
        ("plant", "topic write site/north"),
        ("plant-north", "topic write site/north"),
        ("plant-north", "topic write clearwell/v1/north/readings"),
        ("gateway", "topic read site/north"),
    }
    with pytest.raises(InputError, match=r"none\.toml"):
        run("acl none.toml")
