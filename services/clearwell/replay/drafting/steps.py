"""The step and the horizon that suit the readings of the signal to forecast."""

from typing import NamedTuple

import numpy as np

from clearwell.plant.clock import DAY, HOUR
from clearwell.replay.drafting.writing import Page
from clearwell.replay.tables.records import Floats

_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720, 1440)
_USUAL_STEP, _USUAL_HORIZON = 900, 4 * HOUR
_MOST_STEPS = 20_000  # a first replay should take a few minutes at most
_JITTER = 0.02  # of a step


class Timing(NamedTuple):
    interval: int  # between rows, in seconds, or 0 if they keep to none
    step: int
    offset: int

    def write(self, page: Page) -> None:
        if self.step == self.interval:
            why = "as in the rows"
        elif self.interval:
            why = f"guess: rows are {duration(self.interval)} apart, and are averaged for speed"
        else:
            why = "guess: the rows keep to no interval"
        page.set("step", duration(self.step), why)
        if self.offset:
            page.set("step_offset", duration(self.offset), "so that each step ends on a row")
        horizon = -(-_USUAL_HORIZON // self.step) * self.step
        page.set("horizon", duration(horizon), "guess: how far ahead to forecast")


def duration(seconds: int) -> str:
    units = (("d", DAY), ("h", HOUR), ("min", 60), ("s", 1))
    return next(f"{seconds // size} {unit}" for unit, size in units if not seconds % size)


def timing(times: Floats, on_change: bool, clock_apart: bool) -> Timing:
    """`clock_apart` says that the time of day has its own column, which a daily step ignores."""
    times = np.unique(times[~np.isnan(times)]).astype(np.int64)
    if len(times) < 2:
        return Timing(0, HOUR, 0)
    gaps = np.diff(times)
    gap = float(np.median(gaps))
    steps = [60 * minutes for minutes in _MINUTES] + [DAY * max(1, round(gap / DAY))]
    step = min(steps, key=lambda step: abs(np.log(step / gap)))
    regular = np.mean(np.abs(gaps - gap) <= _JITTER * gap) >= 0.5
    interval = (step if abs(step - gap) <= _JITTER * gap else round(gap)) if regular else 0
    if on_change and not regular:  # a value stands until the next, however seldom that comes
        step = _USUAL_STEP if gap < HOUR else HOUR
    for longer in (_USUAL_STEP, HOUR):
        if step < longer and times[-1] - times[0] > step * _MOST_STEPS:
            step = longer
    if step != interval or (clock_apart and step >= DAY):
        return Timing(interval, step, 0)
    # Rows that are stamped a few seconds late must not fall in the next step.
    phases = times % step
    usual = int(np.median(phases))
    near = phases[np.abs(phases - usual) <= min(_JITTER * step, 60)]
    return Timing(interval, step, int(near.max()) if 2 * len(near) > len(phases) else 0)
