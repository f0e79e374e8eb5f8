"""Whether the residual answers the dose.

An analyser that has lost its sample keeps a trace of noise, so it never looks stuck. A controller
would follow it to one end of the range.
"""

from math import inf, isnan, nan

from clearwell.plant.clock import HOUR
from clearwell.plant.control import Travel
from clearwell.plant.plant import Plant

_STILL = 0.015  # mg/L from lowest to highest
_NOTHING = 0.05  # mg/L
_MATERIAL = 0.15  # of the dose
_PASSAGES = 1.25  # residence times for which an answer is awaited


class Response:
    """It is not checkpointed, since a restart ends automatic in any case."""

    def __init__(self, plant: Plant, travel: Travel) -> None:
        self._plant, self._most = plant, travel.high - travel.tolerance
        self._lowest, self._highest, self._first_dose = inf, -inf, nan
        self._passed: float | None = None  # residence times since the dose called for an answer
        self._hours = 0.0

    @property
    def is_empty(self) -> bool:
        return self._highest <= _NOTHING

    def check(self, residual: float, dose: float, flow: float) -> str:
        """Take a step's good values, or NaN. Return the fault, or nothing."""
        if not (isnan(residual) or isnan(dose)):
            self._lowest, self._highest = min(self._lowest, residual), max(self._highest, residual)
            if isnan(self._first_dose) or self._highest - self._lowest > _STILL:
                self._lowest = self._highest = residual
                self._first_dose, self._passed = dose, None
            # No residual may be the truth, and then calls for all the chlorine that there is.
            moved = abs(dose - self._first_dose) > _MATERIAL * self._first_dose
            if self._passed is None and (dose >= self._most if self.is_empty else moved):
                self._passed = self._hours = 0.0
            elif self._passed is not None:
                self._wait(flow)
        horizon = self._plant.horizon.total_seconds() / HOUR
        if self._passed is None or self._passed < _PASSAGES or self._hours < horizon:
            return ""
        how = (
            "stays at zero under the highest dose" if self.is_empty else "does not answer the dose"
        )
        return f"{self._plant.target} {how}"

    def _wait(self, flow: float) -> None:
        basins, hours = self._plant.disinfection, self._plant.clock.step / HOUR
        passed = self._plant.step / (basins.residence_time or self._plant.horizon)
        if basins.volume and not isnan(flow):
            passed = flow * hours / basins.volume
        self._passed, self._hours = (self._passed or 0.0) + passed, self._hours + hours
