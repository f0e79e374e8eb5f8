"""The services, for whoever runs them."""

from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.builders import timeseries
from grafana_foundation_sdk.builders.dashboard import Dashboard

from .fleet import silent_replicas
from .influxql import ROLL, Query
from .pages import Panels, page
from .panels import badge, chart, descending, figure, prose, steps, style, table, words

_NO_ROLL = "Recorder silent"


def pipeline() -> Dashboard:
    def total(field: str) -> str:
        return f'SELECT sum("n") FROM (SELECT last("{field}") AS "n" {ROLL})'

    replicas = f'SELECT count("n") FROM (SELECT last("silent") AS "n" {ROLL})'
    panels: Panels = [
        figure("Replicas", "That should be running.", replicas, _NO_ROLL, 6),
        silent_replicas().span(6),
        figure("Backlog", "Messages that a reader has yet to store.", total("spooled"), "-", 6),
        figure(
            "Plant problems",
            "Counted by each service. `clearwell status` names them.",
            total("troubled"),
            "-",
            6,
        ).thresholds(steps("text", (1, "orange"))),
        _replicas(),
        _by_replica(
            "Backlog [messages]",
            "Kept by this writer until every reader has stored them. Look for the fault after it.",
            'max("spooled")',
        ),
        _by_replica(
            "Time since last heard [s]",
            "The trainer, calibrator and controller say nothing while they fit or solve.",
            'max("unheard")',
        ),
        _by_replica(
            "Messages handled a minute", "", 'non_negative_derivative(last("handled"), 1m)'
        ),
        _by_replica(
            "Inputs set aside a minute",
            "Each is in the service's set-aside file, with its cause.",
            'non_negative_derivative(last("set_aside"), 1m)',
        ),
    ]
    return page("pipeline", "Pipeline health", "3h", panels)


def _replicas() -> tables.Panel:
    counts = {
        "unheard": "Unheard [s]",
        "spooled": "Backlog",
        "handled": "Handled",
        "set_aside": "Set aside",
        "troubled": "Plant problems",
    }
    fields = ", ".join(f'"{name}"' for name in ("silent", *counts, "problem"))
    return table(
        "Replicas",
        "What each last said. Counts are since it started.",
        f"SELECT {fields} {ROLL} ORDER BY time DESC LIMIT 1",
        {
            "service": style(displayName="Service", custom_width=120),
            "shard": style(displayName="Shard", custom_width=70),
            "silent": badge("State", words({"0": ("Heard", "green"), "1": ("Silent", "red")}), 90),
            **{n: style(displayName=t, decimals=0, custom_width=125) for n, t in counts.items()},
            "problem": prose("Why it is not ready"),
        },
        "The recorder's shard 0 is silent, or cannot write",
        (24, 12),
    ).sort_by([descending("State")])


def _by_replica(title: str, about: str, selected: str) -> timeseries.Panel:
    # Copies of the API share a shard number, so their counters cannot be told apart.
    query = (
        f"""SELECT {selected} FROM "replica" WHERE $timeFilter AND "service" != 'api' """
        'GROUP BY time($__interval), "service", "shard" fill(null)'
    )
    return chart(title, about, Query(query, alias="$tag_service $tag_shard")).line_width(1).min(0)
