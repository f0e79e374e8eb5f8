"""How far a plant's oxygen uptake is from any that a nitrogen probe has vouched for.

Without that probe, less uptake looks the same whether less ammonium comes in or the nitrifiers have
stopped. A filter takes it for the first, so its band must allow for the second.
"""

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.influent import organic
from clearwell.models.sludge.layout import INFLUENT

_NITROGEN_PER_COD = 0.12  # g N that take as much oxygen as a g of the influent's COD does
_MEAN_HOURS, _MEMORY_HOURS = 24.0, 180 * 24.0
_SETTLING_HOURS = 72.0  # in which the filter finds how the plant differs from its file
# Denitrification gives back some of nitrification's oxygen, so more ammonium goes with a change.
_NET_DEMAND = 0.57
_MARGIN = 0.02  # of the usual uptake


class OxygenBalance:
    """The daily mean of the oxygen demand that a filter infers, over the stated influent's."""

    checkpointed = ("ratio", "vouched", "hours")

    def __init__(self, flowsheet: Flowsheet, step_hours: float) -> None:
        layout, model, self._step_hours = flowsheet.layout, flowsheet.layout.model, step_hours
        demands = dict.fromkeys(organic(model), _NITROGEN_PER_COD) | {model.known_as["NH4-N"]: 1.0}
        self._weights = np.zeros(len(layout.settings))
        for name, demand in demands.items():
            self._weights[layout.settings[f"{INFLUENT} {name}"]] = demand
        self._usual = float(self._weights @ flowsheet.settings)  # g N/m3
        self._flow = layout.settings[f"{INFLUENT} Q"]
        self._air = [layout.settings[f"{tank} {layout.air}"] for tank in layout.tanks]
        transfer = "alpha" if layout.diffusers else "kla"
        self._transfer = [layout.settings[f"{tank} {transfer}"] for tank in layout.tanks]
        self.ratio = 1.0
        self.vouched = np.ones(2)  # the lowest and the highest ratio while a probe worked
        self.hours = 0.0

    @property
    def unexplained(self) -> float:
        """The g/m3 of ammonium whose nitrification would account for a ratio beyond those."""
        beyond = max(self.vouched[0] - self.ratio, self.ratio - self.vouched[1]) - _MARGIN
        return float(max(beyond, 0.0) * self._usual / _NET_DEMAND)

    def advance(self, settings: Floats, factors: Floats) -> None:
        """Take a step's settings, and the factors on them that the filter has estimated."""
        demands, air = self._weights * settings + 1e-9, settings[self._air] + 1e-9
        load = np.average(factors, weights=demands) * factors[self._flow]
        # Better transfer explains a high oxygen as well as a lighter load does.
        ratio = float(load / np.average(factors[self._transfer], weights=air))
        self.hours += self._step_hours
        self.ratio += min(self._step_hours / _MEAN_HOURS, 1) * (ratio - self.ratio)

    def vouch(self) -> None:
        """Note that a probe has been read at the present ratio."""
        if self.hours < _SETTLING_HOURS:
            self.vouched = np.full(2, self.ratio)
        faded = self.vouched + self._step_hours / _MEMORY_HOURS * (self.ratio - self.vouched)
        self.vouched = np.array([min(faded[0], self.ratio), max(faded[1], self.ratio)])
