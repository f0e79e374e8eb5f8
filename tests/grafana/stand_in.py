"""What Grafana does with the committed files, as far as a query's result.

It follows Grafana's InfluxQL data source: `:regex` escapes a variable, `$timeFilter` is a range in
milliseconds, and an alert takes the last number of each series.
"""

import json
import operator
import re

import yaml

from infra.grafana.files import FOLDER

DASHBOARDS = {p.stem: json.loads(p.read_text()) for p in sorted(FOLDER.glob("dashboards/*.json"))}
(_GROUP,) = yaml.safe_load((FOLDER / "provisioning/alerting/clearwell.yaml").read_text())["groups"]
RULES = {rule["title"]: rule for rule in _GROUP["rules"]}
NO_DATA = "no data"
_SECONDS = {"m": 60, "h": 3600, "d": 86400}


class Grafana:
    """At the time `now`, which takes the place of InfluxDB's own unless it is None."""

    def __init__(self, history, now=None):
        self.history, self.now = history, now

    def rows(self, query, span=None, **variables):
        def escaped(match):
            return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", variables[match[1]])

        query = re.sub(r"\$\{(\w+):regex\}", escaped, query).replace("$__interval", "1h")
        if "$timeFilter" in query:
            ends = [1000 * (self.now + _offset(span[end])) for end in ("from", "to")]
            query = query.replace("$timeFilter", "time >= {}ms and time <= {}ms".format(*ends))
        if self.now is not None:
            query = query.replace("now()", f"{self.now}s")
        return [
            one["tags"] | dict(zip(one["columns"], row, strict=True))
            for one in self.history.query(query)
            for row in one["values"]
        ]

    def options(self, dashboard, name, **variables):
        listed = DASHBOARDS[dashboard]["templating"]["list"]
        (query,) = (variable["query"] for variable in listed if variable["name"] == name)
        return [row["value"] for row in self.rows(query, **variables)]

    def panel(self, dashboard, title, kind=None, **variables):
        """The rows of all its queries."""
        page = DASHBOARDS[dashboard]
        (panel,) = (p for p in page["panels"] if p["title"] == title and kind in (None, p["type"]))
        queries = [target["query"] for target in panel["targets"]]
        return [row for query in queries for row in self.rows(query, page["time"], **variables)]

    def figure(self, dashboard, title, **variables):
        rows = self.panel(dashboard, title, "stat", **variables)
        return _only_value(rows[-1]) if rows else None

    def firing(self, title, *labels):
        """Return the labels of each instance whose condition is true."""
        rule = RULES[title]
        stages = {stage["refId"]: stage["model"] for stage in rule["data"]}
        threshold = stages[rule["condition"]]
        reduction = stages[threshold["expression"]]
        assert (threshold["type"], reduction["reducer"]) == ("threshold", "last")
        (evaluator,) = (condition["evaluator"] for condition in threshold["conditions"])
        query = stages[reduction["expression"]]["query"]
        tags = re.findall(r'"(\w+)"', query.rpartition("GROUP BY")[2])
        found = set()
        for row in (rows := self.rows(query)):
            value = _only_value({key: row[key] for key in row if key not in tags})
            assert type(value) in (int, float), "an alert cannot take text, a flag or a null"
            if getattr(operator, evaluator["type"])(value, *evaluator["params"]):
                found.add(" ".join(row[label] for label in labels))
        return {NO_DATA} if not rows and rule["noDataState"] == "Alerting" else found


def _only_value(row):
    (value,) = (value for key, value in row.items() if key != "time")
    return value


def _offset(relative):
    return int(relative[3:-1]) * _SECONDS[relative[-1]] if relative != "now" else 0
