"""The API's registry of replicas, from their heartbeats. `now` is in monotonic seconds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from clearwell.runtime import wall
from clearwell.runtime.topics import SERVICES
from clearwell.v1 import api_pb2 as api
from clearwell.v1.status_pb2 import PlantStatus, ServiceStatus

WORKERS = tuple(service for service in SERVICES if service != "api")
_LONGEST_PROBLEM = 300  # keeps 1,000 troubled plants under a client's default 4 MB


@dataclass(frozen=True)
class _Heartbeat:
    status: ServiceStatus
    first: float  # when the replica was first heard
    last: float  # and when this status arrived

    @cached_property
    def plants(self) -> dict[str, PlantStatus]:
        """The status of each plant that the replica holds, by id."""
        return {plant.plant: plant for plant in self.status.plants}


class ReplicaRegistry:
    """Each replica's last heartbeat. One unheard for `silent_seconds` is not running."""

    def __init__(self, silent_seconds: float) -> None:
        self._silent_seconds = silent_seconds
        # By service, and then by (shards, shard).
        self._latest: dict[str, dict[tuple[int, int], _Heartbeat]] = {name: {} for name in WORKERS}

    def record(self, status: ServiceStatus, now: float) -> None:
        """Note a status that arrived at `now`, and drop silent replicas of another count."""
        replicas = self._latest[status.service] = {
            key: beat
            for key, beat in self._latest[status.service].items()
            if beat.status.shards == status.shards or self._is_running(beat, now)
        }
        key = status.shards, status.shard
        replicas[key] = _Heartbeat(status, replicas[key].first if key in replicas else now, now)

    def holder(self, service: str, plant: str, now: float) -> PlantStatus | None:
        """Return a plant's status from the running replica of `service` that holds it, if any."""
        holders = [beat for beat in self._latest[service].values() if plant in beat.plants]
        newest = max(holders, key=lambda beat: beat.last, default=None)
        return newest.plants[plant] if newest and self._is_running(newest, now) else None

    def plants_of(self, service: str, now: float) -> set[str]:
        """Return the plants that the running replicas of a service hold."""
        running = (beat for beat in self._latest[service].values() if self._is_running(beat, now))
        return {plant for beat in running for plant in beat.plants}

    def replicas(self, now: float) -> Iterator[api.ReplicaSummary]:
        """Yield the state of every replica that should be running, heard or not."""
        for service, replicas in self._latest.items():
            shards = self._replica_count(service, now)
            for shard in range(shards or 1):
                summary = api.ReplicaSummary(service=service, shard=shard, shards=shards)
                if beat := replicas.get((shards, shard)):
                    summary.MergeFrom(self._summary(beat, now))
                else:
                    summary.state = api.REPLICA_STATE_MISSING
                yield summary

    def plant(self, plant: str, now: float) -> api.PlantSummary:
        """Return a plant's problems and spooled messages, over all the services."""
        summary, absent = api.PlantSummary(plant=plant), []
        reporters: dict[str, list[str]] = {}  # by problem, since several may have the same
        for service in WORKERS:
            status = self.holder(service, plant, now)
            if status is None:
                absent.append(service)
                continue
            summary.spooled += status.spooled
            if status.note:
                summary.notes.append(status.note[:_LONGEST_PROBLEM])
            if status.problem:
                reporters.setdefault(status.problem[:_LONGEST_PROBLEM], []).append(service)
        summary.problems.extend(f"{', '.join(by)}: {problem}" for problem, by in reporters.items())
        if absent:
            summary.problems.append(f"not held by a running {', '.join(absent)}")
        return summary

    def _replica_count(self, service: str, now: float) -> int:
        """Return how many replicas a service has, or 0 if none was ever heard.

        During a change both counts are heard in turn, and the newcomers' is the one meant.
        """
        replicas = self._latest[service].values()
        if running := [beat for beat in replicas if self._is_running(beat, now)]:
            return max(running, key=lambda beat: beat.first).status.shards
        return max(replicas, key=lambda beat: beat.last).status.shards if replicas else 0

    def _summary(self, beat: _Heartbeat, now: float) -> api.ReplicaSummary:
        status = beat.status
        state = api.REPLICA_STATE_NOT_READY if status.problem else api.REPLICA_STATE_READY
        return api.ReplicaSummary(
            state=state if self._is_running(beat, now) else api.REPLICA_STATE_SILENT,
            last_heard=wall.timestamp(wall.now() - (now - beat.last)),
            problem=status.problem[:_LONGEST_PROBLEM],
            handled=status.handled,
            set_aside=status.set_aside,
        )

    def _is_running(self, beat: _Heartbeat, now: float) -> bool:
        return now - beat.last <= self._silent_seconds
