"""Dynamic simulation of a plant, and the forward sensitivities of its outputs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.errors import InputError, SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge import programs
from clearwell.models.sludge.flowsheet import (
    Flowsheet,
    PlantState,
    check_settings,
    non_negative_states,
)
from clearwell.models.sludge.programs import Intervals, Point

TOLERANCE = 0.01  # g/m3 in one step
MOST_DAYS = 3700.0
# Days. A run is sampled at least this often, which is what BSM1's indices ask for.
_LONGEST_SPAN = 1 / 96
_CHUNK = 96  # intervals for each call of the solver
_FEW = 5  # rows, as a filter's step has; their outputs would cost more than the run as a chunk
_MOST_NEGATIVE = -0.1  # g/m3


class Schedule(NamedTuple):
    """Settings over time. They change linearly from each row to the next."""

    days: Floats
    rows: Floats

    @classmethod
    def holding(cls, flowsheet: Flowsheet, days: Floats) -> "Schedule":
        """Return a schedule that holds the flowsheet's settings at each of `days`."""
        return cls(np.asarray(days, float), np.tile(flowsheet.settings, (len(days), 1)))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The states and outputs of a simulation, with a row for each time.

    It has the schedule's rows, and more between those that are over 15 minutes apart.
    """

    flowsheet: Flowsheet
    days: Floats
    given: NDArray[np.int64]  # where the schedule's own rows are
    states: Floats
    outputs: Floats
    final: PlantState

    def __getitem__(self, name: str) -> Floats:
        return self.outputs[:, self.flowsheet.layout.outputs[name]]


def simulate(
    flowsheet: Flowsheet,
    start: PlantState,
    schedule: Schedule,
    tolerance: float = TOLERANCE,
    on_day: Callable[[float], None] = lambda day: None,
    offsets: Floats | None = None,
    *,
    lenient: bool = False,
) -> Trajectory:
    """Simulate the plant from `start` through `schedule`, and return its trajectory.

    `tolerance` is the error allowed in one step, in g/m3. `on_day` is called with the day reached.
    `offsets` are added to the schedule's rows as they drive the plant, but not in the outputs. They
    may take a setting below zero, as a sensor's noise does to a loop's setpoint. A `lenient` run,
    as from an estimated state, takes a concentration below zero as zero, and not as an error.
    """
    fine, given = _refined(flowsheet, schedule)
    driving = fine
    if offsets is not None:
        driving = _interpolated(Schedule(schedule.days, schedule.rows + offsets), given)
    states, step = [start.values[None]], start.step
    for first, count, rows, spans in _chunks(driving):
        point = Point(states[-1][-1], flowsheet.constants, rows)
        intervals = _intervals(spans, count, step, tolerance)
        found, step = programs.advance(flowsheet.layout, point, intervals)
        if lenient:
            found = np.where(non_negative_states(flowsheet.layout), np.maximum(found, 0), found)
        _check(flowsheet, found[:count], fine.days[first + 1 :])
        states.append(found[:count])
        on_day(float(fine.days[first + count]))
    values = np.concatenate(states)
    outputs = outputs_of(flowsheet, values, fine.rows)
    return Trajectory(
        flowsheet, fine.days, given, values, outputs, PlantState(values[-1], float(step))
    )


def forward_sensitivities(
    flowsheet: Flowsheet,
    start: PlantState,
    start_sensitivities: Floats,
    schedule: Schedule,
    names: list[str],
    wanted: list[int],
    tolerance: float = TOLERANCE,
) -> tuple[Floats, Floats]:
    """Return the `wanted` outputs at the schedule's later rows, and their sensitivities.

    The sensitivities are to the values `names`, and are indexed by name, row and output. A setting
    is shifted alike in every row. A local `d_x` is the derivative of `x` by those values.
    """
    fine, given = _refined(flowsheet, schedule)
    d_constants, d_settings = flowsheet.directions(names)
    d_rows = np.repeat(d_settings[:, None], _CHUNK + 1, axis=1)
    state, step, d_state = start.values, start.step, start_sensitivities
    outputs, sensitivities = [], []
    for first, count, rows, spans in _chunks(fine):
        (states, chunk_outputs), (d_states, d_outputs), step = programs.advance_tangents(
            flowsheet.layout,
            Point(state, flowsheet.constants, rows),
            _intervals(spans, count, step, tolerance),
            Point(d_state, d_constants, d_rows),
        )
        _check(flowsheet, states[:count], fine.days[first + 1 :])
        state, d_state = states[count - 1], d_states[:, count - 1]
        outputs.append(chunk_outputs[:count, wanted])
        sensitivities.append(d_outputs[:, :count][..., wanted])
    if not np.isfinite(d_state).all():
        raise SolveError("the run's gradient grows without bound; is a loop unstable?")
    later = given[1:] - 1
    return np.concatenate(outputs)[later], np.concatenate(sensitivities, axis=1)[:, later]


def outputs_of(flowsheet: Flowsheet, states: Floats, rows: Floats) -> Floats:
    """Return the outputs for each row of states and settings."""
    outputs = np.empty((len(states), len(flowsheet.layout.outputs)))
    size = _FEW if len(states) <= _FEW else _CHUNK
    for first in range(0, len(states), size):
        chunk = slice(first, first + size)
        state, settings = _padded(states[chunk], size), _padded(rows[chunk], size)
        point = Point(state, flowsheet.constants, settings)
        outputs[chunk] = programs.observe(flowsheet.layout, point)[: len(states) - first]
    return outputs


def _refined(flowsheet: Flowsheet, schedule: Schedule) -> tuple[Schedule, NDArray[np.int64]]:
    """Return the schedule with no interval over 15 minutes, and where its own rows now are."""
    days, rows = schedule
    spans = np.diff(days)
    if len(days) < 2 or not (spans > 0).all():
        raise InputError("a run needs at least two rows, each later than the one before")
    if not days[-1] - days[0] <= MOST_DAYS:
        raise InputError(f"a run lasts {MOST_DAYS:g} days at most, not {days[-1] - days[0]:g}")
    check_settings(flowsheet.layout, rows)
    # Tables round their times, so a span a little over the longest is left whole.
    parts = np.maximum(np.ceil(spans / _LONGEST_SPAN - 0.02), 1).astype(np.int64)
    given = np.concatenate([[0], np.cumsum(parts)])
    return _interpolated(schedule, given), given


def _interpolated(schedule: Schedule, given: NDArray[np.int64]) -> Schedule:
    """Return the schedule with its own rows at the places `given`, and even steps between."""
    days, rows = schedule
    spans, parts = np.diff(days), np.diff(given)
    before = np.repeat(np.arange(len(spans)), parts)
    fraction = (np.arange(given[-1]) - given[before]) / parts[before]
    return Schedule(
        np.append(days[before] + fraction * spans[before], days[-1]),
        np.vstack([rows[before] + fraction[:, None] * (rows[before + 1] - rows[before]), rows[-1]]),
    )


def _chunks(schedule: Schedule) -> Iterator[tuple[int, int, Floats, Floats]]:
    """Yield the first row's number, the count of intervals, and their rows and spans, padded."""
    spans = np.diff(schedule.days)
    for first in range(0, len(spans), _CHUNK):
        rows, part = schedule.rows[first : first + _CHUNK + 1], spans[first : first + _CHUNK]
        yield first, len(part), _padded(rows, _CHUNK + 1), _padded(part, _CHUNK)


def _padded(values: Floats, length: int) -> Floats:
    return values[np.minimum(np.arange(length), len(values) - 1)]


def _intervals(spans: Floats, count: int, step: float, tolerance: float) -> Intervals:
    return Intervals(spans, np.int64(count), np.float64(step), np.float64(tolerance))


def _check(flowsheet: Flowsheet, states: Floats, days: Floats) -> None:
    layout = flowsheet.layout
    if (failed := ~np.isfinite(states).all(axis=1)).any():
        raise SolveError(
            f"the solver could not get to day {days[failed.argmax()]:.4g} within its tolerance. "
            "Check the volumes, flows and parameters, and the influent just before then"
        )
    if (negative := (states < _MOST_NEGATIVE) & non_negative_states(layout)).any():
        row, column = np.argwhere(negative)[0]
        raise SolveError(
            f"{list(layout.states)[column]} runs out by day {days[row]:.4g}, and "
            f"{layout.model.name} takes more all the same. It does not hold for this influent"
        )
