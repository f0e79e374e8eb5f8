"""How an activated-sludge plant's influent and aeration differ from what is measured or assumed.

Each disturbance is part of the logarithm of a factor on some settings, and fades back to nothing
unless measurements keep it up. The sizes are assumed, and the same for every plant.
"""

from typing import NamedTuple

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.influent import organic
from clearwell.models.sludge.layout import INFLUENT, Layout
from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.wiring import Wiring

_SLOW_DAYS, _FAST_DAYS, _PATTERN_DAYS = 10.0, 0.125, 30.0
_UNMEASURED, _MEASURED = 0.25, 0.04  # standard deviations
_AERATION, _PATTERN = 0.1, 0.12
_HARMONICS = 3
_LARGEST = np.log(5.0)


class _Term(NamedTuple):
    settings: list[str]
    spread: float
    days: float  # over which it fades
    cycles: int = 0  # each day
    phase: float = 0.0


class Disturbances:
    def __init__(self, layout: Layout, wiring: Wiring, step_seconds: int) -> None:
        model = layout.model
        measured = {wire.quantity.removeprefix(f"{INFLUENT} ") for wire in wiring.drivers}
        groups = {"COD": [*organic(model), *model.carried], "Q": ["Q"]}
        groups |= {m: [model.known_as[m]] for m in ("NH4-N", "PO4-P") if m in model.known_as}
        terms, unseen = [], []
        self._measured_by: list[set[str]] = []  # for each of the influent's own terms
        for measure, parts in groups.items():
            settings = [f"{INFLUENT} {part}" for part in parts]
            known = bool(measured & {measure, *parts})
            terms += [_Term(settings, _UNMEASURED, days) for days in (_SLOW_DAYS, _FAST_DAYS)]
            self._measured_by += [{f"{INFLUENT} {measure}", *settings}] * 2
            unseen += [] if known or measure == "Q" else settings
        # The sewage changes every tank's oxygen transfer, and fouling each one's own.
        aeration = [f"{tank} kla" for tank in layout.tanks if f"{tank} kla" in wiring.drivable]
        terms += [
            _Term(some, _AERATION, _SLOW_DAYS) for some in (aeration, *([a] for a in aeration))
        ]
        # Sewage is stronger by day. As a pattern in the filter, that is learned at the right hour
        # even though its effect is measured hours downstream.
        terms += [
            _Term(unseen, _PATTERN, _PATTERN_DAYS, cycles, phase)
            for cycles in range(1, _HARMONICS + 1)
            for phase in (0.0, np.pi / 2)
            if unseen and step_seconds * cycles <= 6 * HOUR
        ]
        self._touched = np.array([[s in t.settings for s in layout.settings] for t in terms], float)
        self.spreads, self.days, self._cycles, self._phases = np.array([t[1:] for t in terms]).T

    def follow(self, followed: set[str]) -> None:
        """Set the spreads by the quantities that are being measured now."""
        for term, quantities in enumerate(self._measured_by):
            self.spreads[term] = _MEASURED if quantities & followed else _UNMEASURED

    def loadings(self, seconds: float) -> Floats:
        """Return what each disturbance, by row, adds to the logarithm of each setting."""
        return np.asarray(self._waves(np.array([seconds]))[0][:, None] * self._touched)

    def factors(self, values: Floats, seconds: float, ahead: Floats) -> Floats:
        """Return the factor on each setting, `ahead` days after `values` were estimated."""
        faded = values * np.exp(-ahead[:, None] / self.days)
        logarithms = (faded * self._waves(seconds + ahead * DAY)) @ self._touched
        return np.asarray(np.exp(np.clip(logarithms, -_LARGEST, _LARGEST)))

    def _waves(self, seconds: Floats) -> Floats:
        angles = 2 * np.pi * (seconds[:, None] % DAY) / DAY * self._cycles
        return np.asarray(np.cos(angles - self._phases))
