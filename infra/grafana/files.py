"""Every file, as Grafana reads it."""

import json
from pathlib import Path

import yaml  # type: ignore[import-untyped, unused-ignore]
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from .alerts import rules
from .disinfection import disinfection
from .fleet import fleet
from .influxql import SOURCE
from .model_health import model_health
from .pipeline import pipeline
from .wastewater import wastewater

FOLDER = Path(__file__).parents[2] / "helm/clearwell/files/grafana"

_GRAFANA_FOLDER = "Clearwell"
# Grafana expands ${NAME} and $__file{PATH} here.
_DATA_SOURCE = {
    "name": "Clearwell",
    "uid": SOURCE.uid,
    "type": SOURCE.type_val,
    "access": "proxy",
    "url": "${CLEARWELL_INFLUX_URL}",
    "basicAuth": True,
    "basicAuthUser": "${CLEARWELL_INFLUX_USER}",
    "jsonData": {
        "version": "InfluxQL",
        "dbName": "${CLEARWELL_INFLUX_DATABASE}",
        "httpMode": "GET",
        "timeInterval": "1m",  # no step is shorter
    },
    "secureJsonData": {"basicAuthPassword": "$__file{/run/secrets/influx-password}"},
    "editable": False,
}
_PROVIDER = {
    "name": "Clearwell",
    "folder": _GRAFANA_FOLDER,
    "type": "file",
    "allowUiUpdates": False,
    "updateIntervalSeconds": 30,  # above 10 it polls, which a mounted ConfigMap needs
    "options": {"path": "/etc/grafana/dashboards"},
}


def files() -> dict[str, str]:
    """Return each file's text, by its path within `FOLDER`."""
    group = {"orgId": 1, "name": "Clearwell", "folder": _GRAFANA_FOLDER, "interval": "30s"}
    dashboards = {
        "fleet": fleet(),
        "disinfection": disinfection(),
        "wastewater": wastewater(),
        "model-health": model_health(),
        "pipeline": pipeline(),
    }
    return {
        **{f"dashboards/{name}.json": _json(one.build()) for name, one in dashboards.items()},
        "provisioning/datasources/clearwell.yaml": _yaml(datasources=[_DATA_SOURCE]),
        "provisioning/dashboards/clearwell.yaml": _yaml(providers=[_PROVIDER]),
        "provisioning/alerting/clearwell.yaml": _yaml(groups=[group | {"rules": rules()}]),
    }


def _json(model: object) -> str:
    return json.dumps(model, cls=JSONEncoder, indent=2) + "\n"


def _yaml(**content: object) -> str:
    plain = json.loads(_json({"apiVersion": 1, **content}))
    body: str = yaml.safe_dump(plain, sort_keys=False, width=100)
    return f"# Written by `python -m infra.grafana`. Change that, not this.\n{body}"
