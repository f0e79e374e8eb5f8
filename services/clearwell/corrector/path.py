"""The path: a forecast and a 90% interval at each lead time on the way to the horizon.

A few lead times have a linear model of their own. It takes the horizon's features, and covariates
that belong to the lead time: the horizon's forecast, and what the twin and earlier days and weeks
say of that moment. The path starts as a straight line to the horizon's forecast. It is bent through
those models' forecasts, and between them as the twin's course and the usual day and week bend. How
much of each bend to take is learned for every lead time, from outcomes as they arrive.

The intervals follow by quantile tracking: Angelopoulos, Candes and Tibshirani (2023), "Conformal
PID Control for Time Series Prediction", arXiv:2307.16895.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clearwell.corrector.blend import ORDINARY_EFFECT, BlendedForecast, ordinary_effect
from clearwell.corrector.correction import LinearCorrection
from clearwell.corrector.features import LeadFeatures, StepFeatures
from clearwell.corrector.interval import COVERAGE, WILD_ERROR
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant

COVARIATE_GROUPS = np.array([0, 1, 2, 2, 2, 2])  # the horizon's change, the twin's, the seasonal
LONGEST_FILLED_GAP = 2  # steps, in which an outcome is interpolated for training

_FITTED_SHARES = (0, 1 / 6, 1 / 2)  # of the horizon
_RECENT, _LONG, _BLEND_MEMORY = 6, 100, 50  # horizons
_FIRST_QUANTILE = 2.3  # of the error over its mean size; exact for Laplace's distribution
_QUANTILE_STEP = 0.06
_BENDS = 4
_BEND_PRIOR = 1.0  # outcomes without overlap, which speak for taking none
_SETTLED = 20  # outcomes, before which an interval is partly as wide as the horizon's


def fitted_leads(plant: Plant) -> list[int]:
    """Return the positions among the plant's lead times of those that have a model of their own."""
    before = np.array(plant.leads[:-1])
    wanted = (share * plant.horizon_steps for share in _FITTED_SHARES if len(before))
    return sorted({int(np.abs(before - lead).argmin()) for lead in wanted})


class LeadForecasts(NamedTuple):
    """A path in the target's unit."""

    values: Floats
    half_widths: Floats  # before an interval is stretched to hold an upset, or cut off at zero
    lows: Floats
    highs: Floats


class PathOutcome(NamedTuple):
    """A past path beside what followed."""

    example: list[float]  # as in `Example.path`
    # Rows of the lowest and highest of measured less forecast, in half-widths, over the steps up to
    # each lead time from the one before. NaN if the intervals were not yet calibrated.
    errors: Floats


# The rows of what is kept of each path, until its outcomes are known.
_VALUE, _HALF_WIDTH, _LINE, _LATER = range(4)
_BENT = slice(4, 4 + _BENDS)


class PathForecaster:
    """One target's recent paths, and the weights and interval of each lead time."""

    checkpointed = (
        *("steps", "calibrated", "issued", "inputs", "measured"),
        *("counts", "recent", "long", "quantiles", "moments"),
    )

    def __init__(self, plant: Plant) -> None:
        self._leads = np.array(plant.leads)
        self._columns = np.arange(len(plant.leads))
        self._horizon = plant.horizon_steps
        self._fitted = fitted_leads(plant)
        knots = [*self._leads[self._fitted], self._horizon]
        # By knot and lead time, the weights that interpolate. The horizon is the last knot.
        self._shares = np.array([np.interp(self._leads, knots, k) for k in np.eye(len(knots))])
        self._off_chords = np.eye(len(self._leads))  # takes from a course its chords between knots
        self._off_chords[[*self._fitted, -1]] -= self._shares
        self._memories = self._horizon * np.array([[_RECENT], [_LONG], [_BLEND_MEMORY]])
        self._models: tuple[Floats, Floats, Floats] | None = None
        # These five are rings, with a row for each recent step.
        rows = self._horizon + LONGEST_FILLED_GAP + 2
        self.steps = np.full(rows, np.iinfo(np.int64).min)  # at which each row's path was issued
        self.calibrated = np.zeros(rows, bool)
        self.issued = np.zeros((rows, _BENT.stop, len(self._leads)))
        # At each fitted lead time: the covariates, the ordinary effect, and the level plus effect.
        self.inputs = np.zeros((rows, len(self._fitted), len(COVARIATE_GROUPS) + 2))
        self.measured = np.full(rows, np.nan)
        # The rest is by lead time.
        self.counts = np.zeros(len(self._leads))  # of outcomes
        self.recent, self.long = np.zeros((2, len(self._leads)))  # mean absolute errors
        self.quantiles = np.full(len(self._leads), _FIRST_QUANTILE)
        # Weighted products of the bends with each other, and last with the line's error.
        self.moments = np.zeros((len(self._leads), _BENDS, _BENDS + 1))

    def use(self, models: Sequence[LinearCorrection]) -> None:
        """Take up a correction's model for each fitted lead time, or none."""
        self._models = None
        if models:
            weights, offsets, gains = map(np.array, zip(*models, strict=True))
            self._models = weights, offsets, gains

    def forecast(
        self,
        step: int,
        now: StepFeatures,
        ahead: LeadFeatures,
        scaled: Floats,
        horizon: BlendedForecast,
    ) -> LeadForecasts:
        """Issue the path that ends in `horizon`. `scaled` holds the correction's features."""
        # As at the horizon, the setting acts through the twin alone, and is only ever scaled.
        limit = ORDINARY_EFFECT * abs(now.level)
        ordinary = np.minimum(np.maximum(ahead.setting_effect, -limit), limit)
        start = now.level + ahead.setting_effect
        effect = now.setting_effect + (horizon.gain - 1) * ordinary_effect(now)
        change = horizon.value - now.level - effect
        covariates = np.empty((len(COVARIATE_GROUPS), len(start)))
        covariates[0], covariates[1], covariates[2:] = change, ahead.passage, ahead.seasonal
        line = start + change * self._leads / self._horizon + (horizon.gain - 1) * ordinary
        inputs = np.vstack([covariates, ordinary, start]).T[self._fitted]
        bends = np.zeros((_BENDS, len(line)))
        bends[1:] = covariates[1:_BENDS] @ self._off_chords
        if self._models is not None:
            weights, offsets, gains = self._models
            fitted = inputs[:, -1] + offsets + (gains - 1) * inputs[:, -2]
            fitted += weights[:, : len(scaled)] @ scaled
            fitted += (weights[:, len(scaled) :] * inputs[:, :-2]).sum(axis=1)
            bends[0] = horizon.trust * (fitted - line[self._fitted]) @ self._shares[:-1]
        values = np.maximum(line + (self._bend_weights() * bends).sum(axis=0), now.lowest)

        usual = 0.5 * (self.recent + self.long) + 0.1 * np.abs(values - now.level)
        scales = np.maximum(usual, now.resolution) * np.sqrt(1 + now.silent / self._leads)
        scales *= 2 - horizon.trust
        unsettled = horizon.half_width * (
            1 - self.counts / (_SETTLED + 2 * self._leads / now.spacing)
        )
        half_widths = np.maximum(np.maximum(self.quantiles * scales, unsettled), now.resolution)
        values[-1], half_widths[-1] = horizon.value, horizon.half_width

        row = step % len(self.steps)
        self.steps[row], self.calibrated[row] = step, horizon.is_calibrated
        self.issued[row, :_LATER] = values, half_widths, line
        self.issued[row, _LATER], self.issued[row, _BENT], self.inputs[row] = 0.0, bends, inputs
        lows, highs = values - half_widths, values + half_widths
        if horizon.is_stretched:  # and so is the way there, to the twin's own course
            expected = start + ahead.passage
            lows = np.minimum(np.minimum(lows, expected), min(horizon.readings, default=np.inf))
            highs = np.maximum(np.maximum(highs, expected), max(horizon.readings, default=-np.inf))
        lows[-1], highs[-1] = horizon.low, horizon.high
        return LeadForecasts(values, half_widths, np.maximum(lows, now.lowest), highs)

    def _bend_weights(self) -> Floats:
        """Return, by bend and lead time, the share from 0 to 1 that has lately been best."""
        gram = self.moments[..., :-1].copy()
        diagonal = np.einsum("lii->li", gram)  # a view
        evidence = np.minimum(self.counts, self._memories[-1]) / self._leads + 1e-9
        diagonal += (_BEND_PRIOR / evidence)[:, None] * diagonal + 1e-300
        weights = np.linalg.solve(gram, self.moments[..., -1:])[..., 0]
        return np.asarray(np.minimum(np.maximum(weights, 0), 1).T)

    def learn(self, step: int, elapsed: int, measured: float, later: Floats) -> None:
        """Take a step's good value or NaN, and score each point that was forecast for it.

        `later` is, by lead time, how much of the value is due to settings chosen since then.
        """
        size = len(self.steps)
        if elapsed > 1:
            self.measured[np.arange(step - min(elapsed, size), step) % size] = np.nan
        self.measured[step % size] = measured
        rows = (step - self._leads) % size
        was_issued = self.steps[rows] == step - self._leads
        self.issued[rows[was_issued], _LATER, self._columns[was_issued]] = later[was_issued]
        outcome = measured - later
        scored = was_issued & ~np.isnan(outcome)
        if not scored.any():
            return
        issued = self.issued[rows, :, self._columns]
        (value, half_width, line), bends = issued[:, :_LATER].T, issued[:, _BENT]
        outcome = np.where(scored, outcome, value)
        miss = np.abs(outcome - value)
        self.counts += scored
        rates = scored / np.minimum(np.maximum(self.counts, 1), self._memories)
        usual = np.minimum(miss, WILD_ERROR * half_width)
        self.recent += rates[0] * (usual - self.recent)
        self.long += rates[1] * (usual - self.long)
        # Dividing by the size of the miss turns least squares into least absolute error.
        weighted = bends / np.maximum(miss, 0.3 * self.long + 1e-30)[:, None]
        products = weighted[:, :, None] * np.column_stack([bends, outcome - line])[:, None]
        self.moments += rates[2, :, None, None] * (products - self.moments)
        # By a factor, so that it stays above zero and soon follows errors of quite another size.
        excess = scored * ((miss > half_width) - (1 - COVERAGE))
        self.quantiles = np.minimum(
            np.maximum(self.quantiles * (1 + _QUANTILE_STEP * excess), 0.5), 20
        )

    def interpolated(self, first: int, last: int) -> list[float]:
        """Return the values between two recent steps' on a straight line. They may be NaN."""
        start, end = self.measured[[first % len(self.steps), last % len(self.steps)]].tolist()
        return [start + (end - start) * n / (last - first) for n in range(1, last - first)]

    def outcome(self, due: int, newest: int) -> PathOutcome | None:
        """Return how the path that ended at `due` turned out, with gaps interpolated.

        `newest` is the last step, which had a good value. Without such a path it returns None.
        """
        start, size = due - self._horizon, len(self.steps)
        if self.steps[row := start % size] != start:
            return None
        steps = np.arange(start, newest + 1)
        measured = self.measured[steps % size]
        known = ~np.isnan(measured)
        issued, inputs = self.issued[row], self.inputs[row].copy()
        ahead = np.arange(1, self._horizon + 1)
        outcomes = np.interp(start + ahead, steps[known], measured[known])
        outcomes -= np.interp(ahead, self._leads, issued[_LATER])
        inputs[:, -1] = outcomes[self._leads[self._fitted] - 1] - inputs[:, -1]
        if not known[0]:  # nothing is known before the first value, so nothing is learned there
            inputs[start + self._leads[self._fitted] < steps[known][0], -1] = np.nan
        # A long path skips steps, and a limit may be crossed in one of those.
        errors = outcomes - np.interp(ahead, self._leads, issued[_VALUE])
        firsts = np.append(0, self._leads[:-1])
        extremes = np.array([side.reduceat(errors, firsts) for side in (np.minimum, np.maximum)])
        half_widths = issued[_HALF_WIDTH] if self.calibrated[row] else np.nan
        return PathOutcome(inputs.ravel().tolist(), extremes / half_widths)
