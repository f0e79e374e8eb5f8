"""docker-compose.yml as plain processes, driven by the commands of docs/operations.md."""

import json

import pytest

from clearwell.runtime import wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.history import History, HistoryUnavailableError
from tests.deploy.compose import Compose
from tests.deploy.containers import PATIENCE
from tests.deploy.plants import points, publish, pumped
from tests.deploy.tools import documented
from tests.live.faults import eventually


@pytest.fixture
def docker(machine):
    (plants := machine.folder / "plants").mkdir()
    # As if the virtual plants had run until an hour ago, since their whole backlog is slow.
    for name in ("demo", "demo-sludge"):
        progress = machine.volume("virtual-plants") / f"{name}.json"
        progress.write_text(json.dumps({"sent": wall.now() - 3600}))
    compose = Compose(machine, CLEARWELL_PLANTS=str(plants), CLEARWELL_RETENTION_DAYS="30")
    yield compose
    compose.stop()


def as_grafana(docker):
    settings = docker.services["grafana"]["environment"]
    password = (docker.container("grafana").root / "run/secrets/influx-password").read_text()
    host, port = settings["CLEARWELL_INFLUX_URL"].removeprefix("http://").split(":")
    url = f"http://127.0.0.1:{docker.machine.port(host, port)}"
    endpoint = Endpoint(url, settings["CLEARWELL_INFLUX_USER"], password)
    return History(endpoint, settings["CLEARWELL_INFLUX_DATABASE"], timeout=60)


def as_scada(docker):
    password = docker.machine.shell(documented("clearwell/secrets/plant"), docker=docker)
    url = f"mqtt://127.0.0.1:{docker.machine.port('mosquitto', 1883)}"
    return Endpoint(url, "plant-north", password)


def test_it_forecasts_and_carries_on_after_a_backup_a_wipe_and_a_restore(docker, machine):
    def shell(words):
        return machine.shell(documented(words), docker=docker)

    def clearwell(*arguments):
        return docker.running["api"].run(["clearwell", *arguments])

    shell("docker compose up --detach --wait\n")
    (machine.folder / "plants/north.toml").write_text(pumped("north"))
    (machine.folder / "plants/draft.toml").write_text("horizn = 4")  # which must stop nothing
    eventually(lambda: "plant-north" in (machine.volume("mosquitto") / "acl").read_text())
    sent = publish(as_scada(docker), ["north"], int(wall.now()) // 60 * 60 - 1200)
    with as_grafana(docker) as history:
        for plant in ("demo", "demo-sludge", "north"):
            eventually(lambda: points(history, "advice", plant), PATIENCE)  # noqa: B023
            eventually(lambda: points(history, "forecast", plant, "value"), PATIENCE)  # noqa: B023
        with pytest.raises(HistoryUnavailableError, match="rights"):
            history.write(["forecast value=1"])
        assert history.query("SHOW RETENTION POLICIES")[0]["values"][0][1] == "720h0m0s"

        def take_over():
            nonlocal sent
            sent = publish(scada, ["north"], sent)
            return clearwell("mode", "north", "dose", "automatic")[0] == 0

        scada = as_scada(docker)
        eventually(take_over, PATIENCE)
        before = eventually(lambda: points(history, "forecast", "north"))
    shell("infra/backup compose")
    with pytest.raises(AssertionError, match="InfluxDB holds a history"):
        machine.shell("infra/restore compose backups/monday", docker=docker)
    assert clearwell("mode", "north")[1].startswith("dose: automatic")

    # The other plants have shown that they run, and make every start slower.
    docker.configure(CLEARWELL_PLANTS=str(machine.folder / "plants"), CLEARWELL_DEMO="0")
    assert "The gateway has its state" in shell("infra/restore compose")
    assert as_scada(docker).secret != scada.secret  # so the volumes were gone
    with as_grafana(docker) as history:
        restored = points(history, "forecast", "north")
        assert restored[: len(before)] == before
        assert points(history, "forecast", "demo-sludge")
        said = eventually(lambda: (done := clearwell("mode", "north"))[0] == 0 and done[1])
        assert said.startswith("dose: advise")
        eventually(lambda: "the gateway restarted" in points(history, "audit", "north", "detail"))

        publish(as_scada(docker), ["north"], sent)
        after = int(wall.now()) // 60 - 1
        query = "SELECT value FROM forecast WHERE plant = 'north' AND step > $after"
        eventually(lambda: history.query(query, after=max(after, restored[-1])), PATIENCE)
