"""How a closed loop did against the sweep. Every strategy is judged in the same way."""

from dataclasses import dataclass

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.replay.closed_loop import ClosedLoop
from clearwell.replay.sweep import Sweep

NEAR_BEST = 0.02  # of the sweep's best cost


@dataclass(frozen=True, eq=False)
class Judgement:
    """Over the last quarter of the run, but for `settled`."""

    means: Floats  # of each term
    peaks: Floats
    days_over: list[int]  # each limit
    positions: Floats  # the mean of each actuator
    excess: float | None  # of the mean cost over the sweep's best, as a share; none if that is 0
    settled: int | None  # a day, counted from 1


def last_quarter(days: int) -> slice:
    return slice(days - max(days // 4, 1), days)


def judge(loop: ClosedLoop, swept: Sweep) -> Judgement:
    """A loop has settled on the first day from which two things hold to the end.

    Every limit that the sweep's best point meets is met, and the sweep's cost at the centre is
    within 2% of the best. That day must come by the start of the last quarter, or it may be luck.
    """
    limits, best, judged = swept.tariff.limits, swept.best()[1], last_quarter(len(loop.terms))
    over = loop.terms[:, :-1] > limits
    near = swept.at(loop.centres)[:, -1] <= (1 + NEAR_BEST) * best[-1]
    bad = np.flatnonzero(over[:, best[:-1] <= limits].any(axis=1) | ~near)
    first = int(bad[-1]) + 1 if len(bad) else 0
    means = loop.terms[judged].mean(axis=0)
    return Judgement(
        means=means,
        peaks=loop.terms[judged].max(axis=0),
        days_over=over[judged].sum(axis=0).tolist(),
        positions=loop.positions[judged].mean(axis=0),
        excess=float(means[-1] / best[-1] - 1) if best[-1] > 1e-6 else None,
        settled=first + 1 if first <= judged.start else None,
    )
