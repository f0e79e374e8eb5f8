"""The alert rules. Each query gives one number for each plant, alarm, actuator or replica.

Grafana resolves an alert whose series is gone, so each query keeps giving a series for what has
fallen silent. It expands `$` in a rule's labels, but not in its queries or annotations.
"""

from dataclasses import dataclass
from typing import Literal

from grafana_foundation_sdk.models.common import DataSourceRef

from clearwell.recorder.watch import InterlockAlarm, LimitStatus
from clearwell.v1.alarms_pb2 import SEVERITY_CRITICAL, SEVERITY_HIGH

from .influxql import (
    ALARMS,
    ATTENTION,
    EACH_ALARM,
    EACH_PLANT,
    LAST_WORD,
    SILENCES,
    SOURCE,
    STATUSES,
    Query,
)

_EXPRESSIONS = DataSourceRef(type_val="__expr__", uid="__expr__")
_PLANT = '{{ $labels.plant }}{{ if eq $labels.simulated "true" }} (simulated){{ end }}'


@dataclass(frozen=True)
class _Alert:
    title: str
    query: str
    fires: tuple[Literal["gt", "lt"], float]
    pending: str
    severity: Literal["critical", "warning"]
    summary: str
    description: str
    without_data: Literal["OK", "Alerting"] = "OK"


def _alarm_alert(title: str, level: int, severity: Literal["critical", "warning"]) -> _Alert:
    """Return the rule for alarms of one severity. It rests on the gateway's points alone."""
    return _Alert(
        title,
        f'SELECT "attention" FROM ({ATTENTION}) WHERE "attention" = {level} {EACH_ALARM}',
        fires=("gt", 0),
        pending="0s",  # the alarm has had its own on-delay
        severity=severity,
        summary=f"{{{{ $labels.alarm }}}} stands for {{{{ $labels.signal }}}} at {_PLANT}.",
        description="`clearwell alarms` says what was seen and what to do, and acknowledges it.",
    )


_ALERTS = (
    _alarm_alert("Critical alarm", SEVERITY_CRITICAL, "critical"),
    _alarm_alert("High alarm", SEVERITY_HIGH, "warning"),
    _Alert(
        "Forecast breach",
        f'SELECT last("standing") AS "standing" FROM "current" WHERE {LAST_WORD} {EACH_PLANT}',
        fires=("gt", LimitStatus.POSSIBLE_BREACH),
        pending="2m",
        severity="critical",
        summary=f"The newest forecast for {_PLANT} is beyond a limit.",
        description="Open the plant's dashboard for the forecast, its age and any advice.",
    ),
    _Alert(
        "Stale data",
        STATUSES,
        fires=("lt", LimitStatus.NO_LIMITS),
        pending="2m",
        severity="warning",
        summary=f"{{{{ if $labels.plant }}}}{_PLANT} has no current forecast from usable readings."
        "{{ else }}No recorder lists any plant, or InfluxDB fails the query.{{ end }}",
        description="Do not rely on its forecast or advice. `clearwell status` names the cause.",
        without_data="Alerting",
    ),
    _Alert(
        "Silent service",
        SILENCES,
        fires=("gt", 0),
        pending="2m",
        severity="critical",
        summary="{{ if $labels.service }}Shard {{ $labels.shard }} of the {{ $labels.service }}"
        "{{ else }}The recorder{{ end }} is not being heard.",
        description="If all are silent, check the recorder's shard 0, the broker and InfluxDB.",
        without_data="Alerting",
    ),
    _Alert(
        "Tripped interlock",
        ALARMS,
        fires=("gt", InterlockAlarm.NONE),
        pending="0s",
        severity="critical",
        summary=f"{{{{ $labels.actuator }}}} at {_PLANT} has tripped or been overridden.",
        description="It is not in automatic, and will not return by itself. "
        "`clearwell mode` gives the reason, and an operator's order clears this.",
    ),
)


def rules() -> list[dict[str, object]]:
    """In the form of a provisioning file, which is not that of the SDK's rules for the API."""
    return [
        {
            "uid": "clearwell-" + alert.title.lower().replace(" ", "-"),
            "title": alert.title,
            "condition": "C",
            "data": _stages(alert),
            "for": alert.pending,
            "noDataState": alert.without_data,
            "execErrState": "Alerting",  # a rule that cannot be evaluated must not look well
            "labels": {"severity": alert.severity},
            "annotations": {"summary": _summary(alert), "description": alert.description},
        }
        for alert in _ALERTS
    ]


def _summary(alert: _Alert) -> str:
    """Return the summary. An alert that fires on its query's error has no plant to name."""
    if alert.without_data == "Alerting":
        return alert.summary
    blind = f"{alert.title} cannot be evaluated: check InfluxDB, and the rule's error."
    return f"{{{{ if $labels.plant }}}}{alert.summary}{{{{ else }}}}{blind}{{{{ end }}}}"


def _stages(alert: _Alert) -> list[dict[str, object]]:
    comparison, threshold = alert.fires
    condition = {"evaluator": {"type": comparison, "params": [threshold]}}
    return [
        # A range is required, though each query has its own.
        _stage("A", SOURCE, Query(alert.query).to_json(), seconds=60),
        _stage("B", _EXPRESSIONS, {"type": "reduce", "expression": "A", "reducer": "last"}),
        _stage(
            "C", _EXPRESSIONS, {"type": "threshold", "expression": "B", "conditions": [condition]}
        ),
    ]


def _stage(
    ref: str, source: DataSourceRef, model: dict[str, object], seconds: int = 0
) -> dict[str, object]:
    return {
        "refId": ref,
        "datasourceUid": source.uid,
        "relativeTimeRange": {"from": seconds, "to": 0},
        "model": {"refId": ref, "datasource": source, **model},
    }
