"""The shape of a plant, and the name and place of every number in it.

A layout holds no numbers itself, so all plants of one shape share their compiled programs. The
numbers are of four kinds. Constants are fixed during a run. Settings, the influent among them, may
change from row to row. States are what is integrated. Outputs are all that can be observed.
"""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Literal, NamedTuple

from clearwell.models.sludge import settler
from clearwell.models.sludge.kinetics import Model, Parameter

INFLUENT, EFFLUENT, UNDERFLOW = "influent", "effluent", "underflow"
RETURN, WASTE = "return", "waste"
# BSM1's rules for energy.
OXYGEN_PER_KWH = 1800.0  # g, at no dissolved oxygen
_KWH_PER_M3 = {RETURN: 0.008, WASTE: 0.05}
LOOP_CONSTANTS = (
    *("gain", "integral_time", "tracking_time", "lowest", "highest"),
    *("sensor_time", "actuator_time"),
)
# Of a plant with diffusers. Pressures are in kPa, the depth in m, and the least air in m3/d.
AERATION_CONSTANTS = (
    *("diffuser depth", "diffuser efficiency"),
    *("aeration beta", "aeration pressure", "aeration lanes"),
    *("blower efficiency", "blower losses", "blower lowest"),
)
# Sensor and actuator are each two equal lags in series.
LOOP_STATES = ("sensing", "sensed", "integral", "actuating", "actuated")
_MEASURE_UNITS = {"DO": "g O2/m3", "COD": "g COD/m3", "SCOD": "g COD/m3", "alkalinity": "mol/m3"}
_MEASURE_UNITS |= dict.fromkeys(("NH4-N", "NO3-N", "TKN", "TN"), "g N/m3")
_MEASURE_UNITS |= dict.fromkeys(("PO4-P", "TP"), "g P/m3")


class Stream(NamedTuple):
    """A pumped flow. It comes from a tank or the underflow, and goes to a tank unless wasted."""

    name: str
    source: str
    target: str | None
    set_by: Literal["Q", "ratio"]  # the ratio is to the influent's flow

    @property
    def setting(self) -> str:
        """The name of the setting that gives its flow, such as "return Q"."""
        return f"{self.name} {self.set_by}"

    @property
    def kwh_per_m3(self) -> float:
        """The energy that pumping it takes, by BSM1's rule."""
        return _KWH_PER_M3.get(self.name, 0.004)


class Loop(NamedTuple):
    """A PI control loop, which holds a quantity in a tank at a setpoint by moving a setting."""

    name: str
    tank: str
    quantity: str  # a component or a measure
    moves: str  # a setting


@dataclass(frozen=True)
class Layout:
    """The structure of a plant: its model, tanks in series, pumped streams, settler and loops."""

    model: Model
    tanks: tuple[str, ...]
    streams: tuple[Stream, ...]  # return, waste, and then the internal recycles
    layers: int = 0  # of a Takács settler; an ideal one has none
    feed_layer: int = 0  # from the top, which is 0
    loops: tuple[Loop, ...] = ()
    local: tuple[str, ...] = ()  # the parameters that have a value for each tank
    diffusers: bool = False  # whether tanks are given an airflow, and not their kLa

    @property
    def air(self) -> str:
        """The setting by which a tank is aerated."""
        return "airflow" if self.diffusers else "kla"

    @cached_property
    def settler_parameters(self) -> tuple[Parameter, ...]:
        """The parameters of its kind of settler."""
        return settler.TAKACS if self.layers else settler.IDEAL

    @cached_property
    def constants(self) -> dict[str, int]:
        """The index of each constant, by name."""
        shared = [p.name for p in self.model.parameters if p.name not in self.local]
        return _numbered(
            *shared,
            *(f"{tank} {name}" for name in (*self.local, "volume") for tank in self.tanks),
            *(f"settler {parameter.name}" for parameter in self.settler_parameters),
            *(f"{loop.name} {name}" for name in LOOP_CONSTANTS for loop in self.loops),
            *(AERATION_CONSTANTS if self.diffusers else ["oxygen saturation"]),
            "reference temperature",
        )

    @cached_property
    def setting_units(self) -> dict[str, str]:
        """The unit of each setting, by name."""
        aeration = {"airflow": "m3/d", "alpha": "-"} if self.diffusers else {"kla": "1/d"}
        per_tank = {"feed": "-", **aeration} | dict.fromkeys(self.model.chemicals, "kg/d")
        return {
            **{f"{INFLUENT} {c.name}": c.unit for c in self.model.states},
            f"{INFLUENT} Q": "m3/d",
            "temperature": "degC",
            **{f"{tank} {name}": unit for name, unit in per_tank.items() for tank in self.tanks},
            **{s.setting: "m3/d" if s.set_by == "Q" else "-" for s in self.streams},
            **{f"{loop.name} setpoint": self.quantity_units[loop.quantity] for loop in self.loops},
        }

    @cached_property
    def settings(self) -> dict[str, int]:
        """The index of each setting, by name."""
        return _numbered(*self.setting_units)

    @cached_property
    def states(self) -> dict[str, int]:
        """The index of each state, by name. The settler's components come last."""
        layers = [f"layer{number + 1}" for number in range(self.layers)]
        layered = self.model.names[: self.model.layered]
        return _numbered(
            *(f"{tank} {name}" for name in self.model.names for tank in self.tanks),
            *(f"{loop.name} {name}" for name in LOOP_STATES for loop in self.loops),
            *(f"{layer} {name}" for name in ("TSS", *layered) for layer in layers),
        )

    @cached_property
    def unknowns(self) -> int:
        """The number of unknowns in a steady state: all but the settler's components."""
        return len(self.states) - self.model.layered * self.layers

    @cached_property
    def places(self) -> tuple[str, ...]:
        """The names of the places at which concentrations are outputs."""
        return (INFLUENT, *self.tanks, EFFLUENT, UNDERFLOW, WASTE)

    @cached_property
    def quantity_units(self) -> dict[str, str]:
        """The unit of each component, and then of each measure, by name."""
        measures = self.model.measures(self.model.defaults)
        return {c.name: c.unit for c in self.model.states} | {
            name: _MEASURE_UNITS.get(name, "g/m3") for name in measures
        }

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each output. A setting is an output too, since a loop may be moving it."""
        flows = (*self.tanks, EFFLUENT, UNDERFLOW, *(stream.name for stream in self.streams))
        units = {
            **{f"{p} {q}": unit for p in self.places for q, unit in self.quantity_units.items()},
            **{f"{name} Q": "m3/d" for name in flows},
            "blower power": "kW",
            "pump power": "kW",
            **{f"layer{number + 1} TSS": "g/m3" for number in range(self.layers)},
        }
        if self.diffusers:
            units |= {f"{tank} kla": "1/d" for tank in self.tanks} | {"oxygen saturation": "g/m3"}
        return units | {name: u for name, u in self.setting_units.items() if name not in units}

    @cached_property
    def outputs(self) -> dict[str, int]:
        """The index of each output, by name."""
        return _numbered(*self.units)


def suggestion(name: str, known: Collection[str]) -> str:
    """Return the end of a message about an unknown `name`."""
    folded = {other.casefold(): other for other in known}
    likely = get_close_matches(name.casefold(), folded, n=3, cutoff=0.5)
    if not likely:
        return f"use one such as {', '.join(map(repr, list(known)[:6]))}"
    return f"did you mean {' or '.join(repr(folded[other]) for other in likely)}?"


def _numbered(*names: str) -> dict[str, int]:
    return {name: index for index, name in enumerate(names)}
