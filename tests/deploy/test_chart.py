"""What the real Helm makes of the chart."""

import gzip
import json
import re
from base64 import b64encode
from functools import cache

import pytest
import yaml

from benchmarks.fleet import fleet_plant
from clearwell.cli.deployment import SECRET_NAMES
from clearwell.plant.file import parse_plant
from tests.deploy.cluster import RefusedError, files_of
from tests.deploy.tools import CHART, GRAFANA, output, render, run, workloads

EXAMPLES = sorted(file.stem for file in (CHART / "examples").glob("*.yaml"))
OPERATORS = ("ServiceMonitor", "PrometheusRule")  # which the validator has no schema for


def values(name):
    return [] if name == "defaults" else ["--values", CHART / f"examples/{name}.yaml"]


@cache
def example(name):
    return render(*values(name), helm="helm4")


def pods(rendered):
    return {name: one["spec"]["template"] for name, one in workloads(rendered).items()}


@pytest.mark.parametrize("helm", ["helm3", "helm4"])
@pytest.mark.parametrize("name", ["defaults", *EXAMPLES])
def test_it_passes_the_strict_lint(helm, name):
    assert "0 chart(s) failed" in output(helm, "lint", "--strict", CHART, *values(name))


def test_kubernetes_schemas_accept_every_example(tmp_path):
    every = [*map(example, ["defaults", *EXAMPLES]), render("--set", "paused={all}")]
    found = (json.dumps(o) for one in every for o in one.values() if o["kind"] not in OPERATORS)
    # It is slow, and looks only at keys and types. Most objects differ only in their values.
    texts = {re.sub(r'(?<!"kind)": "(\\.|[^"\\])*"', "", text): text for text in found}.values()
    (file := tmp_path / "all.yaml").write_text("\n---\n".join(texts))
    said = output("kubernetes-validate", "--strict", "-k", "1.37", file).splitlines()
    assert [line for line in said if not line.startswith("INFO")] == []
    assert len(said) == len(texts)


@pytest.mark.parametrize("name", ["defaults", *EXAMPLES])
def test_every_pod_meets_the_restricted_standard_and_has_its_limits(name):
    for component, pod in pods(example(name)).items():
        spec, context = pod["spec"], pod["spec"]["securityContext"]
        assert (context["runAsNonRoot"], context["seccompProfile"]) == (
            True,
            {"type": "RuntimeDefault"},
        )
        kinds = {kind for volume in spec["volumes"] for kind in volume}
        assert kinds <= {"name", "emptyDir", "secret", "configMap", "projected"}
        for container in [*spec["containers"], *spec.get("initContainers", ())]:
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            assert {"cpu", "memory"} == container["resources"]["requests"].keys()
            assert "memory" in container["resources"]["limits"]
            mounted = {mount["name"] for mount in container["volumeMounts"]}
            assert mounted <= {"data", *(volume["name"] for volume in spec["volumes"])}
        assert ("NetworkPolicy", f"clearwell-{component}") in example(name)


def admits(rule, side, labels, port):
    def selects(peer):
        selector = peer.get("podSelector")
        return (
            peer.keys() == {"podSelector"}
            and selector["matchLabels"].items() <= labels.items()
            and all(labels[e["key"]] in e["values"] for e in selector.get("matchExpressions", ()))
        )

    peers = rule.get(side)  # to Kubernetes, none means all
    return port in [one["port"] for one in rule["ports"]] and (
        not peers or any(map(selects, peers))
    )


@pytest.mark.parametrize("name", ["defaults", "thousand-plants"])
def test_a_pod_can_reach_the_servers_that_it_is_told_of_and_no_other_pod(name):
    templates, rendered = pods(example(name)), example(name)
    policies = {n: rendered["NetworkPolicy", f"clearwell-{n}"]["spec"] for n in templates}
    labels = {n: template["metadata"]["labels"] for n, template in templates.items()}
    ports = [(n, port) for n in templates for port in (1883, 3000, 8086, 8088, 8883, 9100, 50051)]
    for source, template in templates.items():
        told = re.findall(r"://clearwell-(\w+):(\d+)", json.dumps(template))
        reached = {
            (target, str(port))
            for target, port in ports
            if any(admits(r, "from", labels[source], port) for r in policies[target]["ingress"])
            and any(admits(r, "to", labels[target], port) for r in policies[source]["egress"])
        }
        assert reached == set(told), source


def test_external_servers_replace_the_bundled_ones_and_can_be_reached():
    rendered = example("external-servers")
    assert not {"mosquitto", "influxdb"} & workloads(rendered).keys()
    assert "Secret" not in {kind for kind, _ in rendered}
    egress = rendered["NetworkPolicy", "clearwell-recorder"]["spec"]["egress"]
    assert all(any(admits(rule, "to", {}, port) for rule in egress) for port in (8883, 443))
    for pod in pods(rendered).values():
        (container,) = pod["spec"]["containers"]
        folders = [mount["mountPath"] for mount in container["volumeMounts"]]
        paths = [one["value"] for one in container["env"] if one.get("value", "")[:1] == "/"]
        assert all(path in folders or path.rpartition("/")[0] in folders for path in paths)


def test_secrets_are_generated_once_and_a_pod_has_only_its_own(release):
    key = "Secret", "clearwell-secrets"
    rendered = release.upgrade()
    first = release.data(*key)
    assert sorted(first) == sorted(SECRET_NAMES)
    assert len({*first.values(), *example("defaults")[key]["data"].values()}) == 2 * len(
        SECRET_NAMES
    )
    del release.objects[key]["data"]["viewer"]
    release.upgrade()
    assert [name for name, value in release.data(*key).items() if value != first[name]] == [
        "viewer"
    ]

    def seen(component):
        volumes = pods(rendered)[component]["spec"]["volumes"]
        files = [content for one in volumes for content in files_of(release, one).values()]
        return {name for name, value in first.items() if value in files}

    assert seen("twin") == {"twin"}
    assert seen("api") == {"api", "token"}
    assert seen("gateway") == {"gateway", "token"}
    assert seen("recorder") == {"recorder", "influxdb-writer"}
    assert seen("grafana") == {"grafana", "influxdb-reader"}


def test_grafana_gets_its_files_unchanged(release):
    spec = pods(release.upgrade())["grafana"]["spec"]
    volumes = {volume["name"]: files_of(release, volume) for volume in spec["volumes"]}
    found = {
        f"{mount['mountPath']}/{path}": content
        for mount in spec["containers"][0]["volumeMounts"]
        for path, content in volumes.get(mount["name"], {}).items()
    }
    shipped = [file for file in GRAFANA.rglob("*") if file.is_file()]
    assert len(shipped) >= 8
    for file in shipped:
        assert found[f"/etc/grafana/{file.relative_to(GRAFANA)}"] == file.read_bytes()
    assert "/run/secrets/influx-password" in found


def test_a_changed_plant_file_rolls_no_pod_and_a_new_revision_all_that_read_it(release):
    def rolled(text, revision="a"):
        nonlocal before
        options = "plants.existingConfigMaps={more}", f"plants.files.a\\.toml={text}"
        after = pods(release.upgrade("--set", ",".join([*options, f"plants.revision={revision}"])))
        changed, before = {name for name in after if after[name] != before.get(name)}, after
        return changed

    before = {}
    release.add("ConfigMap", "more", b="one")
    readers = rolled("one") - {"influxdb", "grafana"}
    release.add("ConfigMap", "more", b="two")
    assert rolled("two") == set()
    assert rolled("two", revision="b") == readers > {"gateway", "mosquitto", "api"}


def test_an_upgrade_cannot_change_a_count_of_shards(release):
    key = "StatefulSet", "clearwell-gateway"
    before = release.upgrade("--set", "services.gateway.shards=2")[key]["spec"]
    with pytest.raises(RefusedError, match="run: infra/reshard gateway 3"):
        release.upgrade("--set", "services.gateway.shards=3")
    # Where Helm cannot look, Kubernetes refuses, since a selector is immutable.
    assert example("defaults")[key]["spec"]["selector"] != before["selector"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("services.twin.shards=33", "shards"),
        ("services.twin.replicas=2", "replicas"),
        ("broker.external.url=mqtts://broker.example", "there are no plants|existingSecret"),
        ("broker.serviceType=LoadBalancer", "only with TLS"),
        ("monitoring.serviceMonitor=true", "keep Prometheus out"),
    ],
)
def test_a_mistake_in_the_values_is_named(setting, words):
    done = run("helm4", "template", CHART, "--set", setting)
    assert done.returncode
    assert re.search(words, done.stderr)


def test_the_plants_of_the_examples_fit_in_kubernetes(tmp_path):
    (text,) = example("one-plant")["ConfigMap", "clearwell-plants"]["data"].values()
    assert parse_plant(text).id == "north"

    fleet = {f"{n}.toml": fleet_plant(f"plant-{n}") for n in range(1000)}
    (file := tmp_path / "values.json").write_text(json.dumps({"plants": {"files": fleet}}))
    assert "existingConfigMaps" in run("helm3", "template", CHART, "--values", file).stderr
    given = yaml.safe_load((CHART / "examples/thousand-plants.yaml").read_text())
    assert sum(map(len, fleet.values())) / len(given["plants"]["existingConfigMaps"]) < 2**20 / 2
    # Helm stores the chart and the manifest in one secret, compressed and then in base64.
    stored = json.dumps([*example("thousand-plants").values()]).encode()
    stored += b"".join(b64encode(f.read_bytes()) for f in CHART.rglob("*") if f.is_file())
    assert len(gzip.compress(stored)) * 4 / 3 < 2**20 / 4
