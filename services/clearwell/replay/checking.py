"""A plant's records through the gateway alone, and the rules for which steps can be scored.

A replay and `clearwell check` share the rules. Nothing here loads the other services.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clearwell.gateway.as_of import LabBuffer
from clearwell.gateway.service import Gateway
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.replay.feed import feed, lab_message, steps_of
from clearwell.runtime.frames import number
from clearwell.tables.records import LabResult, Records
from clearwell.v1.frame_pb2 import QUALITY_DOUBTED, QUALITY_FLAT, QUALITY_GOOD, QUALITY_RANGE, Frame

LEAST_BLOCKS = 8  # of the bootstrap, for a verdict
_LEAST_PAIRED = 0.4  # the least share of measurements with another exactly one horizon before
_LEAST_SPELL = 10  # equal readings in a row, and over two horizons of them, that make a constant
_MUCH_CONSTANT = 0.05  # the share of the scored steps from which a reader is told
_RUNNING = 0.1  # of the 95th percentile of the flow; below it the plant counts as stopped


def block_steps(plant: Plant) -> int:
    """Return the block length of the bootstrap in steps: a day, or five horizons if longer."""
    return max(DAY // plant.clock.step, 5 * plant.horizon_steps)


def must_carry_forward(now: NDArray[np.bool_], later: NDArray[np.bool_]) -> bool:
    """Return whether persistence must be the last measurement of any age.

    `now` marks the steps with a measurement, and `later` those with one a horizon on. A residual
    logged every 6 h has no reading 4 h before any other.
    """
    return bool((now & later).sum() < _LEAST_PAIRED * later.sum())


def within_constant_spells(measured: Floats, horizon: int) -> NDArray[np.bool_]:
    """Return which steps' forecasts begin and end in one long spell of equal readings.

    Any method is right there, as with a dead analyser's zeros. A gap does not end a spell.
    """
    read = np.flatnonzero(~np.isnan(measured))
    spells = np.cumsum(np.diff(measured[read], prepend=np.nan) != 0)
    is_long = np.bincount(spells)[spells] >= max(_LEAST_SPELL, 2 * horizon + 1)
    # By step, the number of the newest reading's spell, or 0 if that is short.
    newest = np.searchsorted(read, np.arange(len(measured)), "right")
    spell = np.append(0, np.where(is_long, spells, 0))[newest]
    later = np.append(spell[horizon:], np.zeros(horizon, int))[: len(spell)]
    return np.asarray((spell > 0) & (spell == later))


def constant_spells_sentence(constants: Floats, scored: int) -> str:
    """Return how many of `scored` forecasts lay in spells at these values, if that is many."""
    if len(constants) < _MUCH_CONSTANT * scored or not len(constants):
        return ""
    values = np.unique(constants)
    what = (
        f"{values[0]:g} against {values[0]:g}" if len(values) == 1 else "a constant against itself"
    )
    return (
        f"{len(constants):,} of the {scored:,} forecasts are {what}, in long spells without any "
        "change. That flatters every method."
    )


def running_flow(plant: Plant, good: Floats) -> float | None:
    """Return the median flow while the plant ran, in m3/h, or None if that is not known.

    `good` is [step, signal] in the plant file's units, with NaN for what failed a check.
    """
    if (meter := plant.named(Role.FLOW)) is None:
        return None
    flows = good[:, plant.signal_index(meter)] * plant.signals[meter].to_internal.scale
    flows = flows[flows > (plant.safety.low_flow or 0.0)]
    if not len(flows):
        return None
    return float(np.median(flows[flows > _RUNNING * np.quantile(flows, 0.95)]))


def lab_queries(plant: Plant, records: Records) -> dict[LabResult, str]:
    """Return the lab results that the gateway would query and leave out, each with the reason."""
    buffer, queries = LabBuffer(plant), {}
    for result in records.lab:
        if buffer.add(message := lab_message(result)) and (query := buffer.query(message)):
            queries[result] = query
        buffer.release(result.reported)
    return queries


@dataclass(frozen=True, eq=False)
class CheckedRecords:
    """A plant's records after the gateway's checks, with one row per step."""

    plant: Plant
    steps: range
    values: Floats  # [step, signal], in the plant file's units
    quality: NDArray[np.int8]

    @property
    def good(self) -> Floats:
        """The values that passed every check, and NaN for the others."""
        return np.where(self.quality == QUALITY_GOOD, self.values, np.nan)

    @property
    def ends(self) -> NDArray[np.int64]:
        """The end of each step, in seconds since 1970 UTC."""
        return np.array([self.plant.clock.end(step) for step in self.steps], np.int64)

    def scored_values(self, target: str) -> Floats:
        """Return those of a target's values that a forecast is scored on, and NaN for the rest."""
        column = self.plant.signal_index(target)
        unscored = np.isin(self.quality[:, column], (QUALITY_FLAT, QUALITY_DOUBTED, QUALITY_RANGE))
        return np.where(unscored, np.nan, self.values[:, column])

    def scorable(self, target: str) -> NDArray[np.intp]:
        """Return the steps whose forecast would have an outcome, and "no change" to beat."""
        measured, horizon = ~np.isnan(self.scored_values(target)), self.plant.horizon_steps
        now, outcome = measured[:-horizon], measured[horizon:]
        if must_carry_forward(now, outcome):
            now = np.logical_or.accumulate(now)
        return np.flatnonzero(now & outcome)


def gateway_frames(
    plant: Plant, records: Records, on_step: Callable[[], None] = lambda: None
) -> Iterator[Frame]:
    """Yield the frames that a gateway makes of `records`, and call `on_step` after each step."""
    gateway = Gateway(plant)
    for readings, tick in feed(plant, records):
        gateway.handle(readings)
        yield from (message for message in gateway.handle(tick) if isinstance(message, Frame))
        on_step()


def run_checks(plant: Plant, records: Records, on_step: Callable[[], None]) -> CheckedRecords:
    """Return every step's values with the quality flags that the gateway gives them."""
    steps = steps_of(plant, records)
    values = np.full((len(steps), len(plant.signals)), np.nan)
    quality = np.zeros(values.shape, np.int8)
    for frame in gateway_frames(plant, records, on_step):
        row = frame.step - steps[0]
        values[row] = [number(sample, "value") for sample in frame.samples]
        quality[row] = [sample.quality for sample in frame.samples]
    return CheckedRecords(plant, steps, plant.in_file_units(values), quality)
