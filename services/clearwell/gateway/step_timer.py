"""The live gateway's clock: it closes each step once all its readings have had their chance."""

import heapq
import time
from collections.abc import Callable, Collection
from math import ceil

from clearwell.gateway.input_status import InputStatus
from clearwell.gateway.intake import Intake
from clearwell.gateway.service import Gateway
from clearwell.runtime import wall
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.shards import partition_of
from clearwell.runtime.mqtt import Delivery
from clearwell.v1.inputs_pb2 import Tick

_MAX_STAGGER = 30.0  # seconds over which one replica's plants are closed
_TICK_SECONDS = 0.1


def closing_delays(plants: Collection[str], wait: float, pace: float) -> dict[str, float]:
    """Return the seconds after its end at which each plant's step is closed.

    Most plants' steps end on the same second. Closed all at once, they would only queue. Those of
    one partition are closed together, so that each service stores them in one commit.
    """
    pace = min(pace, _MAX_STAGGER / max(len(plants), 1))
    in_order = sorted(plants, key=lambda name: (partition_of(name), name))
    return {name: wait + rank * pace for rank, name in enumerate(in_order)}


class StepTimer:
    """The timer that sends each plant a Tick when its step has ended and its delay has passed."""

    def __init__(
        self,
        host: Host,
        gateway_of: Callable[[str], Gateway],
        intake: Intake,
        status: InputStatus,
        wait: float,
        pace: float,
    ) -> None:
        self._host, self._gateway, self._intake, self._status = host, gateway_of, intake, status
        self._wait, self._pace = wait, pace
        self._delays: dict[str, float] = {}  # in seconds, by plant
        self._schedule: list[tuple[float, float, str]] = []  # a heap of when, delay and plant

    def reschedule(self) -> None:
        """Look at every plant anew, as the plants or their steps have changed."""
        self._delays = closing_delays(self._host.plants, self._wait, self._pace)
        self._schedule = sorted((0.0, delay, name) for name, delay in self._delays.items())

    def close_steps(self) -> bool:
        """Close the steps that are due, for as long as one batch may take. Say if more are."""
        start = time.monotonic()
        while self._schedule and self._schedule[0][0] <= start:
            _, delay, name = self._schedule[0]
            # Rounded up, so that plants which are due together stay in the order of their delays.
            due = ceil((time.monotonic() + self._close(name)) / _TICK_SECONDS) * _TICK_SECONDS
            heapq.heapreplace(self._schedule, (due, delay, name))
            if time.monotonic() > start + self._host.batch_seconds:
                return True
        return False

    def _close(self, name: str) -> float:
        """Close a plant's steps that are due, and return the seconds until it should look again."""
        clock, until = self._host.plants[name].clock, wall.now() - self._delays[name]
        if not (self._has_all_readings(name, until) and self._host.can_take(name)):
            return 0.25
        due = clock.index(until + 1e-6) - 1
        gateway = self._gateway(name)
        if gateway.closed is None and min(gateway.open, default=due + 1) > due:
            self._status.unusable[name] = None if gateway.open else "no reading has arrived yet"
            return min(max(self._wait, 1.0), clock.end(due + 1) - until)
        if gateway.closed is None or gateway.closed < due:
            self._host.step(name, Tick(plant=name, time={"seconds": clock.end(due)}))
        elif gateway.closed > due + 1:
            problem = "steps that lie ahead are closed already; has the clock gone back?"
            self._status.note(name, problem)
        # At least once a minute, since the wall clock may be set while we wait.
        return min(clock.end(due + 1) - until, 60.0)

    def _has_all_readings(self, plant: str, until: float) -> bool:
        """Return whether no readings still wait, here or at the broker. They would become late."""
        with self._host.inbox.mutex:
            oldest = self._host.inbox.queue[0] if self._host.inbox.queue else None
        if isinstance(oldest, Delivery) and oldest.received < until + self._wait:
            return False
        link = self._intake.link_of(plant)
        if self._intake.pollers[plant] and not self._intake.subscribers[plant]:
            return True
        # After a reconnection the plant's own devices need a moment to send what they held.
        settled = time.monotonic() - (link.up_since or 0) > self._wait
        return settled and self._intake.has_caught_up(link)
