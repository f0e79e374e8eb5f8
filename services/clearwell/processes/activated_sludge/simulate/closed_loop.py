"""A virtual plant in closed loop with the real services, or under its own PI loops alone."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule, Trajectory
from clearwell.processes.activated_sludge.automatic import AutomaticControl
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.simulate.instrumented import InstrumentedPlant
from clearwell.v1.control_pb2 import Audit, Setpoint
from clearwell.v1.inputs_pb2 import Readings

MINUTE, MINUTES_A_DAY = 60, 1440
_MOST_ROWS = 50_000  # of a run that are kept; five weeks of minutes
_LONGEST_SPAN = 15  # minutes between those rows, which is what BSM1's indices ask for


@dataclass(frozen=True, eq=False)
class Leg:
    """One schedule's run. It has a row each minute, or fewer if it is very long."""

    run: Trajectory
    start: int  # of its first row, in seconds since 1970 UTC
    setpoints: list[Setpoint]  # one for each step that ended in it

    @property
    def times(self) -> Floats:
        """The time of each row, in seconds since 1970 UTC."""
        minutes = np.round((self.run.days - self.run.days[0]) * MINUTES_A_DAY)
        return np.asarray(self.start + MINUTE * minutes)


class ClosedLoop:
    """A virtual plant from the time `start` on, in seconds since 1970 UTC.

    With `controlled` the services run in automatic. They know only `plant`, and the readings up to
    the present. `trips` gathers the interlocks' trips and overrides, and `fallbacks` counts the
    steps at which the controller said that it had fallen back.
    """

    def __init__(
        self, plant: ActivatedSludgePlant, virtual: InstrumentedPlant, start: int, controlled: bool
    ) -> None:
        self.plant, self.virtual, self.time = plant, virtual, start
        self.services = AutomaticControl(plant) if controlled else None
        self.trips: list[Audit] = []
        self.fallbacks = 0
        self._written: dict[int, float] = {}  # by the index of the setting

    def fork(self) -> Self:
        """Return a loop that carries on from here by itself, exactly as this one would."""
        other = copy(self)
        other.virtual, other.trips = self.virtual.copy(), list(self.trips)
        other._written = dict(self._written)
        if self.services:
            other.services = AutomaticControl(self.plant)
            other.services.restore(self.services.snapshot())
        return other

    def run(self, schedule: Schedule, on_day: Callable[[float], None] = lambda day: None) -> Leg:
        """Carry on through `schedule`, to the nearest minute. `on_day` is told the day reached."""
        clock, start, first = self.plant.clock, self.time, schedule.days[0]
        given = np.round((schedule.days - first) * MINUTES_A_DAY).astype(np.int64)
        total = given[-1] = max(int(given[-1]), 1)
        stride = min(ceil(total / _MOST_ROWS), _LONGEST_SPAN)
        kept = np.union1d(given, np.arange(0, total, stride))
        layout = self.virtual.truth.layout
        states, outputs = (np.empty((len(kept), len(n))) for n in (layout.states, layout.outputs))
        setpoints, done = [], 0
        while done < total:
            step_end = clock.end(clock.index(self.time + 1))
            minutes = np.arange(done, min(done + (step_end - self.time) // MINUTE, total) + 1)
            run, readings = self.virtual.advance(self._rows(schedule, minutes))
            # A row between two steps is the end of the first, as its frame has it.
            rows = slice(*np.searchsorted(kept, [done + (done > 0), minutes[-1] + 1]))
            states[rows], outputs[rows] = (a[kept[rows] - done] for a in (run.states, run.outputs))
            done = int(minutes[-1])
            self.time = start + MINUTE * done
            if self.services:
                self.services.read(self._message(readings))
            if self.services and self.time == step_end:
                decision = self.services.close_step(step_end)
                self._written |= {layout.settings[n]: v for n, v in decision.settings.items()}
                self.trips += decision.trips
                self.fallbacks += bool(decision.setpoint.figures.get("fallback"))
                setpoints.append(decision.setpoint)
            on_day(float(run.days[-1]))
        days, given_rows = first + kept / MINUTES_A_DAY, np.searchsorted(kept, given)
        whole = replace(run, days=days, given=given_rows, states=states, outputs=outputs)
        return Leg(whole, start, setpoints)

    def _rows(self, schedule: Schedule, minutes: NDArray[np.int64]) -> Schedule:
        """Return the schedule at these minutes from its start, with what has been written."""
        known = schedule.days
        days = known[0] + minutes / MINUTES_A_DAY
        before = np.minimum(np.searchsorted(known, days, side="right"), len(known) - 1) - 1
        share = np.minimum((days - known[before]) / (known[before + 1] - known[before]), 1)
        rows = schedule.rows[before]
        rows += share[:, None] * (schedule.rows[before + 1] - rows)
        rows[:, list(self._written)] = list(self._written.values())
        return Schedule(days, rows)

    def _message(self, readings: dict[str, Floats]) -> Readings:
        """Return readings that end at the present, a minute apart. Nothing is in local control."""
        message = Readings(plant=self.plant.id)
        for name, values in (readings | dict.fromkeys(self.plant.switches, np.zeros(1))).items():
            # A read-back is the same all through a step.
            shown = values[-1:] if name in self.plant.actuators else values
            for back, value in enumerate(shown[::-1].tolist()):
                message.readings.add(signal=name, value=value).time.seconds = (
                    self.time - MINUTE * back
                )
        return message
