"""A plant's layout with its parameter values and settings, and the state that a run starts from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from math import inf, isfinite
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import NDArray

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.kinetics import Named, Parameter
from clearwell.models.sludge.layout import INFLUENT, LOOP_STATES, Layout, suggestion

TEMPERATURES = (0.0, 45.0)  # C
_TEMPERATURE_RANGE = "from {:g} to {:g} C".format(*TEMPERATURES)
# Of these, none may be zero.
_DIVISORS = ("volume", "area", "height", "X_t", "_time", "efficiency", "pressure", "lanes")
_SHARES = ("-", "g COD/g COD")
_FIRST_STEP = 1e-3  # days


@dataclass(frozen=True, eq=False)
class Flowsheet:
    """A plant under one constant influent. Values are in g/m3, m3, m3/d and days."""

    layout: Layout
    constants: Floats
    settings: Floats

    @classmethod
    def of(cls, layout: Layout, values: Mapping[str, float]) -> Self:
        """Return a checked flowsheet with these values, by name. Settings not given are zero."""
        flowsheet = cls(
            layout,
            np.array([values[name] for name in layout.constants], float),
            np.array([values.get(name, 0.0) for name in layout.settings], float),
        )
        flowsheet.check()
        return flowsheet

    def __getitem__(self, name: str) -> float:
        if name in self.layout.settings:
            return float(self.settings[self.layout.settings[name]])
        return float(self.constants[self.layout.constants[name]])

    @property
    def influent(self) -> dict[str, float]:
        """The concentration of each component in the influent."""
        return {name: self[f"{INFLUENT} {name}"] for name in self.layout.model.names}

    @property
    def parameters(self) -> Named:
        """The model's parameters at the reference temperature, with an array for a local one."""

        def value(name: str) -> float | Floats:
            if name in self.layout.local:
                return np.array([self[f"{tank} {name}"] for tank in self.layout.tanks])
            return self[name]

        return Named(**{p.name: value(p.name) for p in self.layout.model.parameters})

    def described(self, name: str) -> Parameter | None:
        """Return the model's or settler's parameter behind `name`, at the reference temperature."""
        layout = self.layout
        owner, _, symbol = name.rpartition(" ")
        table = layout.settler_parameters if owner == "settler" else layout.model.parameters
        found = next((p for p in table if p.name == symbol), None)
        if found is None or name not in layout.constants:
            return None
        factor = found.theta ** (self["reference temperature"] - layout.model.temperature)
        low, high = found.bounds
        return replace(found, default=found.default * factor, bounds=(low * factor, high * factor))

    def directions(self, names: list[str]) -> tuple[Floats, Floats]:
        """Return a row for each name, with ones at the constants and the settings that it means."""
        layout = self.layout
        constants = np.zeros((len(names), len(layout.constants)))
        settings = np.zeros((len(names), len(layout.settings)))
        for row, name in enumerate(names):
            if loop := next((loop.name for loop in layout.loops if loop.moves == name), None):
                raise InputError(f"{name!r} is moved by a loop; change '{loop} setpoint' instead")
            if name in layout.settings:
                settings[row, layout.settings[name]] = 1
            elif name in layout.constants:
                constants[row, layout.constants[name]] = 1
            elif name in layout.local:
                constants[row, [layout.constants[f"{tank} {name}"] for tank in layout.tanks]] = 1
            else:
                known = [*layout.settings, *layout.constants]
                raise InputError(f"the plant has no value {name!r}; {suggestion(name, known)}")
        return constants, settings

    def changed(self, values: Mapping[str, float]) -> Self:
        """Return the same plant with other constants or settings."""
        constants, settings = self.constants.copy(), self.settings.copy()
        where = self.directions(list(values))
        for (name, value), in_constants, in_settings in zip(values.items(), *where, strict=True):
            if not isinstance(value, Real):
                raise InputError(f"{name} is {value!r}; give a number")
            constants[in_constants > 0] = settings[in_settings > 0] = value
        flowsheet = replace(self, constants=constants, settings=settings)
        flowsheet.check()
        return flowsheet

    def localised(self, names: Iterable[str]) -> Self:
        """Return the same plant, able to take those of `names` that are like "tank3 mu_AUT"."""
        layout, model = self.layout, self.layout.model
        parts = (name.partition(" ") for name in names)
        asked = {symbol for tank, _, symbol in parts if tank in layout.tanks}
        local = tuple(
            p.name
            for p in model.parameters
            if p.name in layout.local or (p.name in asked and model.may_be_local(p.name))
        )
        if local == layout.local:
            return self
        localised = replace(layout, local=local)
        sources = (n if n in layout.constants else n.partition(" ")[2] for n in localised.constants)
        return replace(self, layout=localised, constants=np.array([self[n] for n in sources]))

    def check(self) -> None:
        """Raise InputError for an impossible value. One that is only implausible passes."""
        for name, value in zip(self.layout.constants, self.constants.tolist(), strict=True):
            if not isfinite(value) or (value < 0 and not name.endswith(" gain")):
                raise InputError(f"{name} is {value:g}; give a finite number, zero or more")
            if value == 0 and (name.endswith(_DIVISORS) or self._divides(name)):
                raise InputError(f"{name} must be above zero")
            if value > 1 and self._is_share(name):
                raise InputError(f"{name} is {value:g}, but is a share; give 1 at most")
        check_settings(self.layout, self.settings[None])

    def _is_share(self, name: str) -> bool:
        """Whether it is a yield or a fraction, which over 1 would make matter from nothing."""
        parameter = self.described(name) if name.rpartition(" ")[2][:2] in ("Y_", "f_") else None
        return bool(parameter and parameter.bounds[1] <= 1 and parameter.unit in _SHARES)

    def _divides(self, name: str) -> bool:
        parameter = self.described(name)
        return bool(parameter and parameter.bounds[0] > 0 and parameter.unit not in ("1/d", "-"))


def check_settings(layout: Layout, rows: Floats) -> None:
    """Raise InputError if any of these rows of settings is impossible."""
    low, high = np.zeros(len(layout.settings)), np.full(len(layout.settings), inf)
    low[layout.settings["temperature"]], high[layout.settings["temperature"]] = TEMPERATURES
    wrong = ~((rows >= low) & (rows <= high) & np.isfinite(rows))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        allowed = "zero or more" if high[column] == inf else _TEMPERATURE_RANGE
        name = list(layout.settings)[column]
        raise InputError(f"{name} is {rows[row, column]:g}; give a finite number, {allowed}")
    if not rows[:, [layout.settings[f"{tank} feed"] for tank in layout.tanks]].any(axis=1).all():
        raise InputError("no tank has a share of the feed")


@dataclass(frozen=True, eq=False)
class PlantState:
    """A plant's state vector, from which a run can start."""

    values: Floats  # as `Layout.states` names them
    # The solver's next step, in days. With it, a run in parts is exactly the run as a whole.
    step: float = _FIRST_STEP


@cache
def non_negative_states(layout: Layout) -> NDArray[np.bool_]:
    """Return a mask of the states that cannot be negative. Alkalinity can: that is acidity."""
    free = (*LOOP_STATES, layout.model.known_as["alkalinity"])
    return np.array([name.rpartition(" ")[2] not in free for name in layout.states])


def seeded_state(flowsheet: Flowsheet) -> PlantState:
    """Return a plant full of its influent, with a seed of every population."""
    layout, influent = flowsheet.layout, flowsheet.influent
    mixed = {c.name: max(influent[c.name], c.seed) for c in layout.model.states}
    solids = layout.model.contents(flowsheet.parameters)["TSS"]
    mixed["TSS"] = sum(mixed[name] * content for name, content in solids.items())
    values = {name: mixed.get(name.rpartition(" ")[2], 0.0) for name in layout.states}
    for number in range(layout.layers):  # clear water over a thin blanket
        depth = min((number + 1) / (layout.feed_layer + 1), 1) ** 2
        values[f"layer{number + 1} TSS"] *= 1.5 if number == layout.layers - 1 else 0.1 * depth
    for loop in layout.loops:
        start = (flowsheet[f"{loop.name} setpoint"],) * 2 + (flowsheet[loop.moves],) * 3
        values |= {f"{loop.name} {name}": v for name, v in zip(LOOP_STATES, start, strict=True)}
    return PlantState(np.array(list(values.values())))
