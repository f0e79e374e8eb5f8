"""InfluxQL queries, for which the SDK has no builder, and the clauses that many of them share."""

from dataclasses import dataclass
from typing import Literal, Self

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef

SOURCE = DataSourceRef(type_val="influxdb", uid="clearwell")


def chosen(tag: str, variable: str = "") -> str:
    """Match a tag to a variable. A link can set one to anything, and only `:regex` escapes it."""
    return f'"{tag}" =~ /^${{{variable or tag}:regex}}$/'


PLANT = chosen("plant")
IN_RANGE = f"{PLANT} AND $timeFilter"
# Steps differ between plants, so an empty bucket is no sign of a gap.
BUCKETS = "GROUP BY time($__interval) fill(none)"
EACH_PLANT = 'GROUP BY "plant", "kind", "simulated"'

# A point of `current` is dated when it lapses.
CURRENT = 'FROM "current" WHERE time > now()'
# How long the last word of a plant that has gone silent still counts. InfluxDB 3 Core fails a query
# that spans more than about three days, and `current` reaches a day ahead.
LAST_WORD = "time > now() - 1d"
LAST_INTERLOCK = "time > now() - 2d"  # so that it spans a step of a day
ROLL = 'FROM "replica" WHERE time > now() - 1m GROUP BY "service", "shard"'


def if_usable(field: str) -> str:
    """Select a field of `current`, or nothing while the readings behind it are stale."""
    # Without its type, a field that has never been written is not filled in by `fill`.
    return f'last("{field}"::float) * last("usable"::float)'


# Zero for a listed plant with no current forecast from usable readings; otherwise its `standing`.
STATUSES = (
    f'SELECT last("listed") * {if_usable("standing")} AS "status" {CURRENT} {EACH_PLANT} fill(0)'
)
ALARMS = (
    'SELECT last("alarm") AS "alarm" FROM "interlock" '
    f'WHERE {LAST_INTERLOCK} {EACH_PLANT}, "actuator"'
)
# A point of `annunciator` lapses too. `attention` is an alarm's severity while it needs attention.
EACH_ALARM = f'{EACH_PLANT}, "alarm", "signal"'
ATTENTION = (
    f'SELECT last("attention") AS "attention" FROM "annunciator" WHERE time > now() {EACH_ALARM}'
)
SILENCES = f'SELECT last("silent") AS "silent" {ROLL}'


@dataclass(frozen=True)
class Query(Dataquery, Builder[Dataquery]):
    text: str
    form: Literal["time_series", "table"] = "time_series"
    alias: str = "$col"  # a series is named after its column
    ref: str = "A"

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": self.ref,
            "datasource": SOURCE,
            "rawQuery": True,
            "query": self.text,
            "resultFormat": self.form,
            "alias": self.alias,
        }
