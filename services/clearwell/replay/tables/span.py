"""Refusing records that one wrong date would stretch over decades of empty steps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clearwell.errors import InputError
from clearwell.plant.clock import DAY
from clearwell.replay.tables.readings import Readings, union

_LONGEST_GAP = 3653 * DAY
_LONG_GAP, _FEW = 300 * DAY, 0.01
_MOST_STEPS = 6_000_000


def check_span(sources: Sequence[Readings], step: int) -> list[str]:
    """Refuse too long a span. Return a warning of a few rows that lie far from the rest."""
    times = union([t for s in sources for t in (s.times, s.known)])
    if len(times) < 2:
        return []
    gaps = np.diff(times)
    widest = int(np.argmax(gaps))
    # The stray rows are on the side of the gap that has fewer.
    early = widest + 1 < len(times) / 2
    if gaps[widest] > _LONGEST_GAP:
        raise InputError(
            f"{_place(sources, times[widest if early else widest + 1])} is more than ten years "
            f"{'before' if early else 'after'} the other records; mend or remove it"
        )
    if (steps := (times[-1] - times[0]) // step) > _MOST_STEPS:
        raise InputError(
            f"{_place(sources, times[0 if early else -1])} makes the records span {steps:,} steps, "
            f"and {_MOST_STEPS:,} is the most; mend it, give a shorter period or lengthen step"
        )
    apart = widest + 1 if early else len(times) - widest - 1
    if gaps[widest] < _LONG_GAP or apart > _FEW * len(times):
        return []
    return [
        f"{_place(sources, times[widest if early else widest + 1])} is {gaps[widest] // DAY:,} "
        f"days {'before' if early else 'after'} nearly all the records; check its date."
    ]


def _place(sources: Sequence[Readings], time: np.int64) -> str:
    source = next(s for s in sources if time in s.times or time in s.known)
    row = source.rows[np.argmax((source.times == time) | (source.known == time))]
    table = source.table
    local = pd.Timestamp(int(time), unit="s", tz=table.zone)
    return f"{table.sheet.name}, {table.line(row)}: {local:%Y-%m-%d %H:%M}"
