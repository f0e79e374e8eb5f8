"""The fixed settings that minimise Mulvey's robust objective over inlet scenarios.

mean + lambda * sd of the last outlet + cost / worth + penalty * mean excess over the limits
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.turbidity.draws import Draws
from clearwell.models.turbidity.study import Study

LEAST_COVERED = 0.9  # of the draws
_SPREAD_OUT = 48  # settings tried over the whole range, for each that is free
_STEPS = 0.16, 0.08, 0.04, 0.02, 0.01  # of the range, in the search around the best of those


class Outcome(NamedTuple):
    """In the last outlet's unit, but for the cost, which is per m3."""

    mean: float
    sd: float
    cost: float
    excess: float
    over_limit: float  # the share of draws that pass any limit


@dataclass(frozen=True)
class Aim:
    caution: float = 1.0  # lambda
    worth: float | None = None  # per m3, of one unit less turbidity; without it nothing is priced
    penalty: float = 10.0

    def objective(self, outcome: Outcome) -> float:
        cost = outcome.cost / self.worth if self.worth else 0.0
        return outcome.mean + self.caution * outcome.sd + cost + self.penalty * outcome.excess


def trial(study: Study, draws: Draws, settings: Mapping[str, float]) -> Floats:
    """Run the draws with these settings fixed, and the others as they usually are."""
    return study.run(study.train.changed(draws.parcels, settings), draws.errors)


def outcome(study: Study, run: Floats) -> Outcome:
    train, last = study.train, run[:, -1]
    excess, over = 0.0, np.zeros(len(run), bool)
    for stage, span in zip(train.stages, train.spans, strict=True):
        if stage.limit is not None:
            # An earlier outlet's excess counts by the share of it that usually gets through.
            through = study.parcels[:, -1].mean() / study.parcels[:, span.stop].mean()
            excess += through * np.maximum(run[:, span.stop] - stage.limit, 0).mean()
            over |= run[:, span.stop] > stage.limit
    return Outcome(
        float(last.mean()), float(last.std()), train.cost(run), float(excess), float(over.mean())
    )


class Search:
    """A pattern search from the best of an even spread. Several aims share its evaluations."""

    def __init__(self, study: Study, draws: Draws, reported: Draws) -> None:
        """The records must cover the answer with the draws that will be `reported`."""
        self._study, self._draws, self._reported = study, draws, reported
        self._low, self._high = np.array([study.bounds(name) for name in study.free]).T
        usual = [np.median(study.train.values(draws.parcels, name)) for name in study.free]
        shares = _even_spread(_SPREAD_OUT * len(study.free), len(study.free))
        starts = [usual, *(self._low + shares * (self._high - self._low))]
        self._outcome, self._covered = cache(self._evaluate), cache(self._is_covered)
        self._tried = dict.fromkeys(map(self._point, np.array(starts)))

    def best(self, aim: Aim) -> dict[str, float] | None:
        """Return the best settings among those that the records cover, if they cover any."""

        def objective(point: tuple[float, ...]) -> float:
            return aim.objective(self._outcome(point))

        best = next(filter(self._covered, sorted(self._tried, key=objective)), None)
        if best is None:
            return None
        axes = np.diag(self._high - self._low)
        for step in _STEPS:
            while True:
                around = map(self._point, best + step * np.vstack([axes, -axes]))
                better = [point for point in around if objective(point) < objective(best)]
                if not (found := next(filter(self._covered, sorted(better, key=objective)), None)):
                    break
                best = found
        return self._named(best)

    def _point(self, values: Floats) -> tuple[float, ...]:
        return tuple(np.clip(values, self._low, self._high).tolist())

    def _named(self, point: tuple[float, ...]) -> dict[str, float]:
        return dict(zip(self._study.free, point, strict=True))

    def _evaluate(self, point: tuple[float, ...]) -> Outcome:
        return outcome(self._study, trial(self._study, self._draws, self._named(point)))

    def _is_covered(self, point: tuple[float, ...]) -> bool:
        settings = self._named(point)
        if not all(self._study.practices[name].has_used(v) for name, v in settings.items()):
            return False
        run = trial(self._study, self._reported, settings)
        return bool(self._study.covered(run, self._study.free).mean() >= LEAST_COVERED)


def _even_spread(count: int, dimensions: int) -> Floats:
    from scipy.stats.qmc import Halton  # late, for scipy.stats takes a second to load

    return Halton(dimensions, scramble=False).random(count)
