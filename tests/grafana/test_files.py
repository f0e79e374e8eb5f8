import json
import re
from itertools import combinations

import pytest
import yaml
from jsonschema import Draft7Validator

from infra.grafana.files import FOLDER, files
from tests.grafana.stand_in import DASHBOARDS, RULES


def provisioned(kind):
    return yaml.safe_load((FOLDER / f"provisioning/{kind}/clearwell.yaml").read_text())


def test_the_committed_files_are_what_the_code_generates():
    found = (path for path in FOLDER.rglob("*") if path.is_file())
    committed = {path.relative_to(FOLDER).as_posix(): path.read_text() for path in found}
    assert committed == files(), "run python -m infra.grafana"


def test_each_dashboard_fits_grafanas_schema(shared_data):
    schema = json.loads((shared_data / "../reference/grafana-dashboard.schema.json").read_text())
    # Grafana and the SDK take any value in these two, such as a series' name to fill down to. The
    # schema renders "any" as "object", which would refuse nearly every override.
    for name, key in (("MatcherConfig", "options"), ("DynamicConfigValue", "value")):
        schema["definitions"][name]["properties"][key].pop("type", None)
    validator = Draft7Validator(schema)
    assert len(DASHBOARDS) == 5
    for dashboard in DASHBOARDS.values():
        validator.validate(dashboard)
    assert not validator.is_valid(dashboard | {"panels": [dashboard["panels"][0] | {"titel": ""}]})


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_fill_the_page_and_none_covers_another(name):
    panels = DASHBOARDS[name]["panels"]
    cells = [
        {(x, y) for x in range(g["x"], g["x"] + g["w"]) for y in range(g["y"], g["y"] + g["h"])}
        for g in (panel["gridPos"] for panel in panels)
    ]
    assert not any(one & other for one, other in combinations(cells, 2))
    whole = set().union(*cells)
    assert whole == {(x, y) for x in range(24) for y in range(max(y for _, y in whole) + 1)}
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_every_reference_leads_to_something_provisioned():
    (source,) = provisioned("datasources")["datasources"]
    text = json.dumps([DASHBOARDS, RULES])
    assert set(re.findall(r'"type": "influxdb", "uid": "([^"]*)"', text)) == {source["uid"]}
    assert set(re.findall(r'"datasourceUid": "([^"]*)"', text)) == {source["uid"], "__expr__"}
    assert set() < set(re.findall(r"/d/([\w-]+)", text)) <= {d["uid"] for d in DASHBOARDS.values()}


def test_no_link_or_switch_is_hidden_in_a_menu():
    assert "inControlsMenu" not in json.dumps(DASHBOARDS)


def test_grafana_finds_nothing_to_expand_but_the_connection():
    assert set(re.findall(r"\$[^\"]*", json.dumps(provisioned("datasources")))) == {
        *(f"${{CLEARWELL_INFLUX_{name}}}" for name in ("URL", "DATABASE", "USER")),
        "$__file{/run/secrets/influx-password}",
    }
    assert "$" not in json.dumps(provisioned("dashboards"))
    for rule in RULES.values():  # it leaves a rule's queries and annotations as they are
        assert "$" not in json.dumps(rule | {"data": None, "annotations": None})


def test_a_variable_enters_a_query_only_escaped():
    for query in re.findall(r'"query": "((?:[^"\\]|\\.)*)"', json.dumps(DASHBOARDS)):
        assert "$" not in re.sub(r"=~ /\^\$\{\w+:regex\}\$/|\$timeFilter|\$__interval", "", query)
