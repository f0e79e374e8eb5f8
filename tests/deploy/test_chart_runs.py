"""The chart with two shards as plain processes, and a change in the gateway's count."""

import re
from dataclasses import replace

import pytest
import trustme

from clearwell.runtime import wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.history import History
from clearwell.runtime.live.shards import partition_of
from tests.deploy.cluster import Cluster
from tests.deploy.containers import PATIENCE
from tests.deploy.plants import points, publish, pumped
from tests.deploy.tools import CHART, documented
from tests.live.faults import eventually

PLANTS = ("north", "lake", "east")
SHARDED = ("gateway", "estimator", "twin", "corrector", "recorder")  # a forecast's whole way


@pytest.fixture
def cluster(machine, release):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(machine.folder / "ca.crt")
    identity = authority.issue_cert("127.0.0.1")
    pair = {"tls.crt": identity.cert_chain_pems[0], "tls.key": identity.private_key_pem}
    release.add("Secret", "tls", **{key: pem.bytes() for key, pem in pair.items()})
    release.add("ConfigMap", "more", **{f"{name}.toml": pumped(name) for name in PLANTS[1:2]})
    (first := machine.folder / "first.toml").write_text(pumped(PLANTS[0]))
    settings = [f"services.{name}.shards=2" for name in SHARDED]
    settings += ["plants.existingConfigMaps={more}", "wait=1"]
    settings += ["broker.tls.existingSecret=tls", "api.tls.existingSecret=tls"]
    options = [word for setting in settings for word in ("--set", setting)]
    made = Cluster(machine, release)
    try:
        made.helm(
            [
                "upgrade",
                "clearwell",
                CHART,
                *options,
                "--set-file",
                f"plants.files.a\\.toml={first}",
            ]
        )
        yield made
    finally:
        made.delete(list(made.pods))


def test_two_shards_forecast_and_a_third_gateway_takes_over_with_nothing_lost(cluster, machine):
    places = {(partition_of(name) % 2, partition_of(name) % 3) for name in PLANTS}
    assert places == {(0, 1), (1, 0), (1, 2)}  # so every plant has to move
    secrets = {
        k: v.decode() for k, v in cluster.release.data("Secret", "clearwell-secrets").items()
    }
    authority = machine.folder / "ca.crt"
    url = f"mqtts://127.0.0.1:{cluster.port('clearwell-mosquitto-tls', 8883)}"
    scada = Endpoint(url, "plant", secrets["plant"], authority)
    url = f"http://127.0.0.1:{cluster.port('clearwell-influxdb', 8086)}"
    reader = Endpoint(url, "reader", secrets["influxdb-reader"])

    def mode(*arguments):
        api = cluster.pods["clearwell-api-0"].containers["api"]
        (api.root / "tmp/ca.crt").write_bytes(authority.read_bytes())
        return api.run(["clearwell", "mode", PLANTS[0], *arguments, "--api-ca", "/tmp/ca.crt"])

    def take_over():
        nonlocal sent
        sent = publish(scada, PLANTS, sent)
        return mode("dose", "automatic")[0] == 0

    running = dict(cluster.pods)
    cluster.release.add("ConfigMap", "more", **{f"{n}.toml": pumped(n) for n in PLANTS[1:]})
    cluster.helm(["upgrade", "clearwell", CHART, "--reuse-values"])
    assert cluster.pods == running
    access = cluster.pods["clearwell-mosquitto-0"].containers["access"]
    show = ["cat", "/var/lib/clearwell/mosquitto/secrets/plant-east"]
    own = eventually(lambda: (done := access.run(show))[0] == 0 and done[1])

    first = int(wall.now()) // 60 - 10
    sent = publish(replace(scada, user="plant-east", secret=own), PLANTS[2:], 60 * (first - 1))
    publish(scada, PLANTS[:2], 60 * (first - 1))
    with History(reader, "clearwell", timeout=60) as history:
        for name in PLANTS:
            eventually(lambda: len(points(history, "advice", name)) >= 10, PATIENCE)  # noqa: B023
        eventually(take_over, PATIENCE)

        # The newest readings wait in the old shards' open steps. Only that state can frame them.
        query = f"SELECT value FROM reading WHERE time = {sent}s AND signal = 'dose' GROUP BY plant"
        eventually(lambda: len(history.query(query)) == len(PLANTS), PATIENCE)
        before = int(wall.now()) // 60
        machine.shell(documented("infra/reshard"), helm=cluster.helm, kubectl=cluster.kubectl)
        assert sum("gateway" in name for name in cluster.pods) == 3

        after = int(wall.now()) // 60
        said = eventually(lambda: (done := mode())[0] == 0 and done[1])
        assert said.startswith("dose: advise")
        for name in PLANTS:
            eventually(lambda: points(history, "forecast", name)[-1] > after, PATIENCE)  # noqa: B023
            steps = points(history, "forecast", name)
            assert steps == list(range(first, steps[-1] + 1))
        moved = f"time > {60 * before}s AND time <= {sent}s AND signal = 'dose'"
        (frames,) = history.query(f"SELECT quality FROM frame WHERE {moved}")
        assert {quality for _, quality in frames["values"]} == {"good"}

    metrics = [p.get("probes", "/metrics")[1] for n, p in cluster.pods.items() if "twin" in n]
    rules = (CHART / "files/prometheus-rules.yaml").read_text()
    for name in set(re.findall(r"clearwell_\w+", rules)):
        assert all(f"# TYPE {name} " in text for text in metrics)
    assert all("clearwell_ready 1.0" in text and "lost_total 0.0" in text for text in metrics)
