"""What speaks against readings that have passed their checks.

Each is a judgement and no measurement, so it takes away a day's pass and leaves its figures.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.signals import Role
from clearwell.processes.disinfection.compliance.readings import ValidatedReadings
from clearwell.safety.measurements import NO_DELIVERY, USUAL_QUANTILE
from clearwell.tables.records import Mask

_STUCK_ROWS, _STUCK_SECONDS = 6, 6 * HOUR  # at least, of one value
_SELDOM = 0.2  # the share of a noisy meter's other readings that repeat
_TOO_WARM, _WARMTH_WINDOW = 8.0, "15D"  # C above the median of the days around


def doubts(readings: ValidatedReadings) -> Iterator[tuple[date, str]]:
    """Yield each day that is in doubt, with the reason."""
    plant, segments = readings.plant, readings.plant.series.segments
    found = {f"The twin doubted {plant.target}.": readings.twin_doubted}
    for segment in segments:
        if meter := segment.flow.signal:
            text = f"{meter} kept one value for 6 h or more, and may have been stuck."
            found[text] = _stuck(readings, meter)
        if thermometer := segment.temperature.signal:
            times = pd.to_datetime(readings.times, unit="s")
            series = pd.Series(segment.temperature.read(readings.good), times)
            usual = series.rolling(_WARMTH_WINDOW, center=True).median()
            text = f"{thermometer} was far above that of the days around."
            found[text] = (series > usual + _TOO_WARM).to_numpy()
    for text, rows in found.items():
        yield from ((day, text) for day in set(map(readings.day_of, readings.times[rows].tolist())))
    is_running, is_stopped = _other_evidence(readings)
    unconfirmed = readings.stopped & ~is_stopped
    # With nothing else to go by, a stop is believed at a plant that stops on most days.
    days, (start, end) = _days_with_an_hour(readings, unconfirmed), readings.span
    if 2 * len(days) * DAY >= end - start:
        days = _days_with_an_hour(readings, unconfirmed & is_running)
    for day in days:
        yield day, f"{plant.series.last.flow.signal} showed a stop that nothing else confirms."


def _days_with_an_hour(readings: ValidatedReadings, rows: Mask) -> list[date]:
    """Return the days with an hour of these rows. A status may lag the flow by minutes."""
    counts = Counter(map(readings.day_of, readings.times[rows].tolist()))
    return [day for day, number in counts.items() if number * readings.interval >= 0.9 * HOUR]


def confirmed_stops(readings: ValidatedReadings) -> Mask:
    """Return the rows of a stop that more than the flow meter shows."""
    return readings.stopped & _other_evidence(readings)[1]


def _other_evidence(readings: ValidatedReadings) -> tuple[Mask, Mask]:
    """Return the rows in which the dose or the status says running, and those it says stopped."""
    plant = readings.plant
    running, stopped = np.zeros((2, len(readings.times)), bool)
    if plant.series.last.flow.signal not in ("", plant.named(Role.FLOW)):
        return running, stopped  # neither says anything of the outlet's own pumps
    for role in (Role.DOSE, Role.PLANT_STOPPED):
        if name := plant.named(role):
            values = pd.Series(readings.good[:, plant.signal_index(name)]).ffill()
            is_stopped = (values != 0) != plant.signals[name].inverted
            if role is Role.DOSE:
                is_stopped = values <= NO_DELIVERY * values.quantile(USUAL_QUANTILE)
            running |= (values.notna() & ~is_stopped).to_numpy()
            stopped |= (values.notna() & is_stopped).to_numpy()
    return running, stopped


def _stuck(readings: ValidatedReadings, meter: str) -> Mask:
    """Return the rows of each long run of one flow, on a meter that otherwise seldom repeats."""
    flows = readings.good[:, readings.plant.signal_index(meter)]
    read, found = np.flatnonzero(flows > 0), np.zeros(len(flows), bool)
    if readings.plant.signals[meter].flat_after is not None or not len(read):
        return found  # the plant file has a say of its own
    repeats = np.diff(flows[read], prepend=np.nan) == 0
    runs = pd.Series(readings.times[read]).groupby(np.cumsum(~repeats))
    lasted = runs.transform("last") - runs.transform("first")
    is_long = ((runs.transform("size") >= _STUCK_ROWS) & (lasted >= _STUCK_SECONDS)).to_numpy()
    if is_long.mean() < 0.5 and repeats[~is_long].mean() < _SELDOM:
        found[read] = is_long
    return found
