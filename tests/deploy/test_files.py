"""The image and the Compose file, as far as they can be checked without a container engine."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml

from clearwell.runtime.topics import SERVICES
from tests.deploy.tools import CHART, GRAFANA, ROOT, compose_file, dockerfile, output

STATE = "/var/lib/clearwell"


@pytest.fixture(scope="module")
def services():
    return compose_file()["services"]


def test_the_dockerfile_passes_hadolint_and_is_given_what_it_copies():
    assert output("hadolint", "--failure-threshold", "style", "infra/Dockerfile") == ""
    admitted = re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text())
    lines = [line.split() for line in dockerfile("COPY") if not line.startswith("--from")]
    assert sorted(name for line in lines for name in line[:-1]) == sorted(admitted)


def test_the_wheel_the_chart_and_compose_have_one_version_and_the_same_servers(services):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    chart, values = (yaml.safe_load((CHART / n).read_text()) for n in ("Chart.yaml", "values.yaml"))
    assert chart["version"] == chart["appVersion"] == version
    images = {values[name]["image"] for name in ("broker", "influxdb", "grafana")}
    assert {one["image"] for one in services.values()} == {*images, f"clearwell:{version}"}
    assert all(re.fullmatch(r"[a-z/-]+:\d+\.\d+\.\d+", image) for image in images)


def test_every_container_is_confined_checked_and_on_loopback(services):
    assert set(SERVICES) < services.keys()
    for name, service in services.items():
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"]), name
        assert int(service.get("user", dockerfile("USER")[0]).partition(":")[0]) > 0
        assert ("healthcheck" in service) == (service["restart"] != "no")
        assert {port["host_ip"] for port in service.get("ports", ())} <= {"127.0.0.1"}
        for variable in service.get("environment", ()):
            assert variable.endswith("_FILE") or not re.search("PASSWORD|SECRET|TOKEN", variable)
        binds = [mount for mount in service["volumes"] if mount["type"] == "bind"]
        assert all(mount["read_only"] and Path(mount["source"]).exists() for mount in binds)


def test_the_image_owns_each_volume_and_a_service_has_only_its_own(services):
    made = re.search(r"for folder in (.*?);", dockerfile("RUN")[-1])[1].split()
    volumes = {
        name: {m["source"]: m["target"] for m in service["volumes"] if m["type"] == "volume"}
        for name, service in services.items()
    }
    assert set(volumes["setup"].values()) == {f"{STATE}/{folder}" for folder in made}
    for name in (*SERVICES, "virtual-plants", "mosquitto"):
        assert volumes[name] == {name: volumes["setup"][name]}
    assert re.search(r"CLEARWELL_CACHE=/tmp/\w+", dockerfile("ENV")[-1])
    assert all(service["tmpfs"] == ["/tmp"] for service in services.values())


def test_no_service_waits_for_influxdb(services):
    def needs(name):
        direct = services[name].get("depends_on", {})
        return {*direct, *(further for other in direct for further in needs(other))}

    assert {name for name in services if "influxdb" in needs(name)} == {"history-setup", "grafana"}


def test_compose_mounts_grafanas_files(services):
    mounts = {mount["target"]: mount["source"] for mount in services["grafana"]["volumes"]}
    for folder in ("provisioning", "dashboards"):
        assert (GRAFANA / folder).samefile(mounts[f"/etc/grafana/{folder}"])
    source = (GRAFANA / "provisioning/datasources/clearwell.yaml").read_text()
    assert set(re.findall(r"\$\{(\w+)}", source)) <= services["grafana"]["environment"].keys()


def test_every_alert_has_its_advice():
    rules = (CHART / "files/prometheus-rules.yaml").read_text()
    grafana = yaml.safe_load((GRAFANA / "provisioning/alerting/clearwell.yaml").read_text())
    names = re.findall(r"alert: (\w+)", rules)
    names += [rule["title"] for group in grafana["groups"] for rule in group["rules"]]
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in names if f"| {name} |" not in page] == []
