"""Shared liveness rules: when a plant's result is overdue, and whose heartbeat counts.

A replica's heartbeat is its status message. Silence is timed by arrival, so a replica's wrong clock
cannot hide or fake it. The limit is the listener's: the API gives up sooner than the alerts do.
"""

from clearwell.plant.clock import Clock
from clearwell.runtime import wall
from clearwell.v1.status_pb2 import PlantStatus, ServiceStatus

_SLACK_SECONDS = 180  # beyond one step and the gateway's wait: pacing, a restart, a clock change


def next_deadline(clock: Clock, last: float, wait: float) -> float:
    """Return when the result after that of time `last` is overdue, in seconds since 1970 UTC.

    `wait` is how long the gateway holds a step open for late readings, in seconds.
    """
    return clock.end(clock.index(last) + 1) + wait + _SLACK_SECONDS


def overdue(clock: Clock, last: float, wait: float, complaint: str) -> str | None:
    """Return "`complaint` since `last`" if the next result is overdue now, and otherwise None."""
    if wall.now() <= next_deadline(clock, last, wait):
        return None
    return f"{complaint} since {clock.local(last):%Y-%m-%d %H:%M %Z}"


def is_troubled(plant: PlantStatus, now: float) -> bool:
    """Say whether a plant has a problem, or a standing alarm that is not shelved at `now`."""
    standing = (a.standing and a.shelved_until.seconds <= now for a in plant.alarms)
    return bool(plant.problem) or any(standing)


def is_plausible(status: ServiceStatus, service: str, most_replicas: int) -> bool:
    """Say whether a status on the topic of `service` is of a replica that the service can have."""
    return status.service == service and status.shard < status.shards <= most_replicas
