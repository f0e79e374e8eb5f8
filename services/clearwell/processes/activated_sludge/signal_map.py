"""Which of an activated-sludge plant's signals drive its model, and which observe it."""

from typing import NamedTuple

from clearwell.models.arrays import Floats
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.influent import measurable, overridden
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, Layout, suggestion
from clearwell.plant.fields import KeyedError
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.plant.units import UnitError, conversion

# g/m3 in one step of the solver. Still far finer than any analyser, and twice as fast.
SERVICE_TOLERANCE = 0.05
_PROFILED = ("DO", "NH4-N", "NO3-N", "PO4-P", "TSS")


def drivable(layout: Layout) -> list[str]:
    """Return what can be given to the model: the influent, and settings that no loop moves."""
    in_loops = {loop.moves for loop in layout.loops}
    influent = [f"{INFLUENT} {name}" for name in measurable(layout.model)]
    return [name for name in (*influent, *layout.settings) if name not in in_loops]


def manipulated_variables(layout: Layout) -> list[str]:
    """Return the settings that an operator can move."""
    given = [name for name in drivable(layout) if not name.endswith(" alpha")]
    return [name for name in given if name.partition(" ")[0] not in (INFLUENT, "temperature")]


def reported_outputs(layout: Layout) -> list[str]:
    """Return the outputs that an estimate names."""
    populations = [c.name for c in layout.model.states if c.seed]
    names = [f"{place} {name}" for place in (*layout.tanks, EFFLUENT) for name in _PROFILED]
    names += [f"{INFLUENT} {name}" for name in ("COD", "NH4-N", "PO4-P")]
    names += [f"{layout.tanks[-1]} {name}" for name in populations]
    names += [f"{tank} alpha" for tank in layout.tanks]
    return [name for name in names if name in layout.outputs]


class MappedSignal(NamedTuple):
    """A signal or lab analyte, with the model's quantity that it measures."""

    name: str  # of the signal or analyte
    quantity: str  # of the setting or output
    scale: float  # from a frame's unit to the model's
    accuracy: float  # the standard deviation of a measurement, as a share of it

    def standard_deviation(self, value: float) -> float:
        """Return the standard deviation of a measurement. No instrument is exact near zero."""
        return self.accuracy * (abs(value) + 1)


class SignalMap:
    """A plant's signals and analytes, as inputs of the model (drivers) and outputs (observers).

    A setting or the influent drives the model. Anything else is an observation of it.
    """

    def __init__(self, plant: Plant, flowsheet: Flowsheet) -> None:
        self._layout = flowsheet.layout
        self.drivable = drivable(flowsheet.layout)
        signals, analytes = self._signals(plant), self._analytes(plant)
        self.drivers = [s for s in signals if s.quantity in self.drivable]
        self.observers = [s for s in signals if s.quantity not in self.drivable]
        self.lab_drivers = [s for s in analytes if s.quantity in self.drivable]
        self.lab_observers = [s for s in analytes if s.quantity not in self.drivable]
        self.online = self.drivers + self.observers
        self.fitted = [signal for signal in self.online if plant.signals[signal.name].fitted]
        self._check_drivers()
        target = plant.signals.get(plant.target)
        self.target = (target.measures or "") if target else ""  # the quantity to forecast

    def _signals(self, plant: Plant) -> list[MappedSignal]:
        mapped = []
        for name, signal in plant.signals.items():
            if signal.role is not Role.OTHER:
                raise KeyedError(
                    f"signals.{name}.role",
                    'is for other kinds; say what it measures, such as measures = "influent Q"',
                )
            if signal.measures is not None:
                scale = self._scale(f"signals.{name}", signal.measures, signal.internal_unit)
                mapped.append(MappedSignal(name, signal.measures, scale, signal.accuracy))
                if not signal.fitted and signal.measures in self.drivable:
                    problem = f"{signal.measures} drives the model; without a meter, leave it out"
                    raise KeyedError(f"signals.{name}.fitted", problem)
        return mapped

    def _analytes(self, plant: Plant) -> list[MappedSignal]:
        mapped = []
        for name, analyte in (plant.lab.analytes if plant.lab else {}).items():
            if analyte.measures is None:
                raise KeyedError(f"lab.analytes.{name}.measures", "is missing")
            scale = self._scale(f"lab.analytes.{name}", analyte.measures, "mg/L as CaCO3")
            mapped.append(MappedSignal(name, analyte.measures, scale, analyte.accuracy))
        return mapped

    def _scale(self, entry: str, quantity: str, unit: str) -> float:
        """Return the factor from `unit` to that of the model's `quantity`, which is checked."""
        key, units = f"{entry}.measures", self._layout.units
        if quantity not in units:
            raise KeyedError(key, f"there is no {quantity!r}; {suggestion(quantity, units)}")
        if quantity.startswith(f"{INFLUENT} ") and quantity not in self.drivable:
            usable = ", ".join(measurable(self._layout.model))
            raise KeyedError(key, f"the influent is known by Q, {usable}, or its components")
        try:
            return conversion(unit or "-", units[quantity]).scale
        except UnitError as error:
            raise KeyedError(key, f"{quantity} is in {units[quantity]}: {error}") from error

    def _check_drivers(self) -> None:
        driven: dict[str, str] = {}
        for signal in self.drivers:
            if driven.setdefault(signal.quantity, signal.name) != signal.name:
                raise KeyedError(
                    f"signals.{signal.name}.measures",
                    f"{driven[signal.quantity]} gives {signal.quantity} too; keep it on one",
                )
        given = [s.quantity.removeprefix(f"{INFLUENT} ") for s in self.drivers + self.lab_drivers]
        if duplicated := overridden(self._layout.model, given):
            raise KeyedError(
                "signals",
                f"the influent's {duplicated[0]} is given, and its components too; keep one",
            )


class Series(NamedTuple):
    """Values of one setting or output, in its unit."""

    quantity: str
    values: Floats
    days: Floats | None = None  # rising; None for a survey
    accuracy: float = 0.05
