"""What a calibration found, and how far it can be trusted."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from clearwell.calibrator.optimiser import loss
from clearwell.calibrator.problem import Mask, Measurements, Unknown
from clearwell.models.arrays import Floats

_LEAST_IMPROVEMENT = 0.05  # of the held-out loss, or of what the stated noise alone would give
_SIGNIFICANT = 3.0  # standard errors
_FAR, _OFTEN = 2.5, 0.4  # standard deviations, and the share of measurements beyond


class FittedParameter(NamedTuple):
    """One parameter's estimate and 90% credible interval, in its own unit."""

    unknown: Unknown
    value: float
    interval: tuple[float, float] | None  # 90%
    identified: bool  # if not, the value is the prior
    # The root mean square change of the predictions, in standard deviations of the measurements,
    # when the parameter moves by one standard deviation of its prior.
    sensitivity: float


class Misfit(NamedTuple):
    """Measurements that the fitted model does not reproduce. The fields are keys of a summary."""

    what: str  # a series, or a quantity in all tanks
    kind: Literal["high", "low", "scattered"]  # the measurements, beside the model
    share: float  # the typical difference, as a share of the mean measurement
    measurements: int


@dataclass(frozen=True, eq=False)
class Calibration:
    """The result of a calibration: the parameters, and the predictions that validate them."""

    method: str
    parameters: list[FittedParameter]
    data: Measurements
    # Predictions of every measurement: with the values in use, and with the fitted ones.
    before: Floats
    after: Floats
    # The same, where a fit that did not see the measurement made one. NaN elsewhere.
    cross_validated: Floats
    notes: list[str] = field(default_factory=list)
    biased: Misfit | None = None  # a sensor that the fit may have bent towards

    @property
    def values(self) -> dict[str, float]:
        """The fitted values, by name."""
        return {fitted.unknown.name: fitted.value for fitted in self.parameters}

    @property
    def held_out(self) -> Mask:
        """Which measurements were predicted by a fit that did not see them."""
        return ~np.isnan(self.cross_validated)

    @property
    def losses(self) -> tuple[float, float]:
        """The mean robust loss on the held-out measurements, before and after."""
        if not self.held_out.any():
            return np.nan, np.nan
        errors = np.array(
            [self.data.errors(p)[self.held_out] for p in (self.before, self.cross_validated)]
        )
        # A model that could not be solved did as badly as any can.
        weights = (self.data.importance * self.held_out)[self.held_out]
        before, after = np.average(loss(np.nan_to_num(errors, nan=100)), axis=1, weights=weights)
        return float(before), float(after)

    @property
    def validates_better(self) -> bool:
        """Whether the fit clearly lowers the loss on the held-out measurements."""
        before, after = self.losses
        return before - after > _LEAST_IMPROVEMENT * max(before, 1.0)

    @property
    def misfits(self) -> list[Misfit]:
        """The misfits by quantity over all places, then of any series that those do not cover."""
        errors, series = self.data.errors(self.after), self.data.series
        found: list[Misfit] = []
        covered = np.zeros(len(series), bool)
        for labels, pooled in ((self.data.quantities, True), (series, False)):
            for label in dict.fromkeys(labels.tolist()):
                rows = (labels == label) & ~covered
                count = len(set(series[rows]))
                applies = count > 1 if pooled else count == 1
                if applies and (misfit := self._misfit(label, errors[rows], rows)):
                    found.append(misfit)
                    covered |= rows
        if self.biased:
            names = self.biased.what, self.biased.what.rpartition(" ")[2]
            if not any(misfit.what in names for misfit in found):
                found.insert(0, self.biased)
        return found

    def _misfit(self, what: str, errors: Floats, rows: Mask) -> Misfit | None:
        differences = (self.data.values - self.after)[rows]
        level = max(float(np.abs(self.data.values[rows]).mean()), 1e-9)
        # One wild value is that series' trouble, and no sign that all the others are off.
        mean = float(np.clip(errors, -4, 4).mean())
        # However many readings there are, an offset within the stated accuracy is no misfit.
        threshold = _SIGNIFICANT + 0.5 if len(errors) == 1 else _SIGNIFICANT
        if abs(mean) > max(threshold / len(errors) ** 0.5, 1):
            share = abs(float(differences.mean())) / level
            return Misfit(what, "high" if mean > 0 else "low", share, len(errors))
        if len(errors) > 2 and np.mean(np.abs(errors) > _FAR) > _OFTEN:
            return Misfit(what, "scattered", float(np.abs(differences).mean()) / level, len(errors))
        return None
