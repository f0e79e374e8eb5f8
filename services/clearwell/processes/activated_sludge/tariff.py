"""What an activated-sludge plant's operation is judged by: its ranked limits, and its cost."""

from collections.abc import Callable, Mapping

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, WASTE, Layout, suggestion
from clearwell.plant.actuators import Prices
from clearwell.plant.clock import DAY
from clearwell.plant.fields import KeyedError
from clearwell.plant.plant import Plant
from clearwell.processes.activated_sludge.signal_map import SignalMap

COST = "cost"
POWERS = ("blower power", "pump power")
_TRACE = 0.05  # of a limit; added before logarithms, so that a value near zero is not all noise


class Tariff:
    """The terms of the control objective: each limited quantity by rank, then the cost of a day.

    `names` are the terms' signals, and `limits` their ceilings in the model's units. `signals` are
    all those that the terms are worked out from.
    """

    def __init__(
        self, plant: Plant, flowsheet: Flowsheet, ceilings: Mapping[str, float], prices: Prices
    ) -> None:
        if plant.step.total_seconds() > DAY:
            raise KeyedError("step", 'actuators are judged by daily means; use "1 d" at most')
        self._flowsheet = flowsheet
        signal_map = SignalMap(plant, flowsheet)
        # Of several signals that measure one quantity, the first counts.
        self._by_quantity = {signal.quantity: signal for signal in reversed(signal_map.fitted)}
        self._signal_index = plant.signal_index
        self._limited = list(ceilings)
        self.limits = np.array(list(ceilings.values()))
        energy = [("prices.energy", 24 * prices.energy, [power]) for power in POWERS]
        self._products = (energy if prices.energy else []) + priced_products(
            flowsheet.layout, prices
        )
        needed = [(name, f"sludge.limits.{name}") for name in ceilings]
        needed += [(name, key) for key, _, names in self._products for name in names]
        for name, key in needed:
            # A setting that nothing measures is taken to be as the plant file has it.
            assumed = name in signal_map.drivable and name not in ceilings
            if name not in self._by_quantity and not assumed:
                fix = f'to control by it, add a signal with measures = "{name}"'
                raise KeyedError(key, f'{fix}, or set [control] strategy = "predictive"')
        check_objective(ceilings, is_priced=bool(self._products))
        used = [self._by_quantity[name].name for name, _ in needed if name in self._by_quantity]
        self.signals = list(dict.fromkeys(used))
        self.names = [*(self._by_quantity[name].name for name in self._limited), COST]
        if COST in self.names[:-1]:
            raise KeyedError(f"signals.{COST}", "is the name of the plant's own cost; rename it")
        self._offsets = np.append(_TRACE * self.limits, 1e-9)

    def terms(self, quantity: Callable[[str], float]) -> Floats:
        """Return the terms, given a function that returns any of the model's quantities."""
        cost = sum(price * np.prod([*map(quantity, names)]) for _, price, names in self._products)
        return np.array([*map(quantity, self._limited), cost])

    def logarithms(self, terms: Floats) -> Floats:
        """Return the logarithms in which terms are interpolated, for they vary by factors."""
        return np.asarray(np.log(np.maximum(terms, 0) + self._offsets))

    def from_logarithms(self, logarithms: Floats) -> Floats:
        """Return the terms that have these `logarithms`."""
        return np.asarray(np.exp(logarithms) - self._offsets)

    def measured(self, values: Floats) -> Floats:
        """Return the terms from the plant's signals, in their order and a frame's units."""

        def quantity(name: str) -> float:
            if signal := self._by_quantity.get(name):
                return float(values[self._signal_index(signal.name)] * signal.scale)
            return self._flowsheet[name]

        return self.terms(quantity)


def check_objective(ceilings: Mapping[str, float], is_priced: bool) -> None:
    """Raise KeyedError unless the limits can be held, and there is a cost to lower."""
    if not all(ceilings.values()):
        raise KeyedError("sludge.limits", "a limit of zero can never be held")
    if not is_priced:
        raise KeyedError("prices", "give at least one price, so that there is a cost to lower")


def priced_products(layout: Layout, prices: Prices) -> list[tuple[str, float, list[str]]]:
    """Return a day's cost but for electricity, as products: each one's key, factor and outputs."""
    flow, waste = f"{INFLUENT} Q", layout.streams[1]
    wasted = [waste.setting, flow] if waste.set_by == "ratio" else [waste.setting]
    products = [("prices.sludge", prices.sludge / 1000, [*wasted, f"{WASTE} TSS"])]
    for name, price in prices.discharge.items():
        key = f"prices.discharge.{name}"
        if name not in layout.quantity_units:
            raise KeyedError(key, f"unknown quantity; {suggestion(name, layout.quantity_units)}")
        # Charged on the flow that is metered, which is more than the effluent's by the wastage.
        products.append((key, price / 1000, [flow, f"{EFFLUENT} {name}"]))
    for name, price in prices.chemicals.items():
        key = f"prices.chemicals.{name}"
        if name not in layout.model.chemicals:
            raise KeyedError(key, f"use {' or '.join(layout.model.chemicals)}")
        products += [(key, price, [f"{tank} {name}"]) for tank in layout.tanks]
    return [product for product in products if product[1]]
