"""The parts of an activated-sludge model, in the form of a Petersen matrix.

A process states only its own yields. Its oxygen or nitrate use, and what it does to ammonium,
phosphate and alkalinity, follow from the conservation of COD, nitrogen, phosphorus and charge.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

import clearwell.models._jax  # noqa: F401

Value = Any  # a number, or an array with one for each tank
Named = SimpleNamespace  # concentrations or parameters, as attributes
Amounts = Mapping[str, Value]  # by component

# In the order in which they are closed: each one's sink holds nothing of those before it.
CONSERVED = ("COD", "N", "P", "charge")
_TRACE = 1e-12  # g/m3; keeps a ratio of two zeros, and its gradient, finite


@dataclass(frozen=True)
class Component:
    """A substance or a population in a model: one column of its Petersen matrix.

    Attributes:
        name: Its symbol, such as "S_NH". A rate reads its concentration as `c.S_NH`.
        unit: That of its concentration, per m3, such as "g N/m3". It is a label, never converted.
        meaning: A few words that say what it is.
        phase: A "soluble" goes with the water, and a "particulate" settles. A "gas" leaves the
            water as it forms: it counts in the balances, and is not a state.
        seed: Its concentration, in `unit`, in the sludge from which a search for the steady state
            starts. Give every population one, or it cannot grow unless the influent brings it.
    """

    name: str
    unit: str
    meaning: str
    phase: Literal["soluble", "particulate", "gas"]
    seed: float = 0.0


@dataclass(frozen=True)
class Parameter:
    """A kinetic or stoichiometric constant of a model.

    Attributes:
        name: Its symbol, such as "mu_H". Rates and yields read its value as `p.mu_H`.
        default: Its value in `unit`, at the model's temperature.
        unit: Such as "1/d" or "g COD/m3", or "-" for none. Time is in days.
        meaning: A few words that say what it is.
        bounds: The lowest and highest plausible values, at the same temperature. They must include
            the default, and a calibration stays within them.
        theta: Its temperature coefficient: in rates, the value is multiplied by this for each
            degree C warmer.
    """

    name: str
    default: float
    unit: str
    meaning: str
    bounds: tuple[float, float]
    theta: float = 1.0


@dataclass(frozen=True)
class Process:
    """A biological or chemical conversion: one row of a model's Petersen matrix.

    Attributes:
        name: A few words that say what it is, such as "growth of autotrophs".
        rate: `rate(c, p)` returns the process rate, in g/(m3 d) of a component whose yield is 1.
            `c` has the concentrations as attributes, and `p` the parameters at the water's
            temperature. They are JAX arrays, so use arithmetic and `jax.numpy`, and no `if`.
        yields: `yields(p)` returns the stoichiometric coefficients by component, negative for what
            is consumed. Leave out those that follow from conservation.
        sinks: Replacements for the model's sinks, in this process alone. Anoxic growth has
            `{"COD": {"S_NO": -1, "N2": 1}}`, so that it uses nitrate and not oxygen.
    """

    name: str
    rate: Callable[[Named, Named], Value]
    yields: Callable[[Named], Amounts]
    sinks: Mapping[str, Amounts] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Model:
    """An activated-sludge model, such as ASM1. Pass it to `register` to use it in a plant file.

    Concentrations are in g/m3, alkalinity in mol/m3 and time in days. Making one raises ValueError
    if it names a component that it lacks, or if a process does not conserve COD, N, P or charge.

    Attributes:
        name: What a plant file calls it.
        temperature: The temperature at which the parameters' defaults hold, in degrees C.
        components: Its substances and populations, each a `Component`.
        parameters: Its constants, each a `Parameter`.
        processes: Its conversions, each a `Process`.
        contents: `contents(p)` returns the composition matrix, as {quantity: {component: content}},
            in g (mol for charge) per unit of the component. It needs "COD", "N", "TSS" and "BOD5",
            and may have "P" and "charge". As COD, oxygen and nitrate are negative.
        sinks: For each conserved quantity, the components that close a process's balance of it, and
            their proportions, such as `{"COD": {"S_O": 1}, "N": {"S_NH": 1}}`. The balances are
            closed in the order COD, N, P, charge, so a sink must hold none of those before it.
        known_as: The components that plants measure as "DO", "NH4-N", "NO3-N" and "alkalinity", and
            as "PO4-P" and "N2" if the model has them.
        fractions: Each component's share of the influent's COD, unless the plant file says
            otherwise. The shares sum to one.
        carried: The influent's components that hold no COD and come with one that does, as
            {name: (carrier, g per g of the carrier)}.
        chemicals: For each chemical that can be dosed, what one gram adds to each component, in g
            (mol for alkalinity).
        layered_particulates: Whether each layer of a Takács settler has its own make-up of solids,
            which conserves every particulate. Without, all have the present feed's, as in BSM1.
    """

    name: str
    temperature: float
    components: Sequence[Component]
    parameters: Sequence[Parameter]
    processes: Sequence[Process]
    contents: Callable[[Named], Mapping[str, Amounts]]
    sinks: Mapping[str, Amounts]
    known_as: Mapping[str, str]
    fractions: Mapping[str, float]
    carried: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    chemicals: Mapping[str, Amounts] = field(default_factory=dict)
    layered_particulates: bool = False

    def __post_init__(self) -> None:
        _check(self)

    @cached_property
    def states(self) -> tuple[Component, ...]:
        """The components in the water, solubles first."""
        phases = ("soluble", "particulate")
        return tuple(c for phase in phases for c in self.components if c.phase == phase)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of `states`, in their order."""
        return tuple(component.name for component in self.states)

    @cached_property
    def solubles(self) -> int:
        """The number of soluble components."""
        return sum(component.phase == "soluble" for component in self.components)

    @cached_property
    def layered(self) -> int:
        """How many of `names`, from the first, have a state in each layer of a settler."""
        return len(self.names) if self.layered_particulates else self.solubles

    @cached_property
    def defaults(self) -> Named:
        """The parameters' default values, as attributes."""
        return Named(**{parameter.name: parameter.default for parameter in self.parameters})

    def warmed(self, p: Named, factor: Callable[[float], Value]) -> Named:
        """Return the parameters `p` at another temperature.

        `factor(theta)` returns theta to the power of the rise in temperature, in degrees C.
        """
        sensitive = (parameter for parameter in self.parameters if parameter.theta != 1)
        return Named(**vars(p) | {s.name: getattr(p, s.name) * factor(s.theta) for s in sensitive})

    @cached_property
    def nitrifiers(self) -> tuple[str, ...]:
        """The names of the populations that grow by making nitrate."""
        nitrate = self.known_as["NO3-N"]
        rows = [row for row in self.stoichiometry(self.defaults) if row.get(nitrate, 0) > 0]
        growing = {name for row in rows for name, coefficient in row.items() if coefficient > 0}
        return tuple(c.name for c in self.states if c.seed and c.name in growing)

    def may_be_local(self, name: str) -> bool:
        """Return whether the parameter `name` can differ between tanks.

        One that `contents` depends on cannot, for mass would be lost between them.
        """
        other = Named(**vars(self.defaults) | {name: getattr(self.defaults, name) + 1})
        return self.contents(self.defaults) == self.contents(other)

    def stoichiometry(self, p: Named) -> list[dict[str, Value]]:
        """Return the Petersen matrix for parameters `p`: each process's coefficients by component.

        They are its yields, and what the sinks take to close the balances.
        """
        contents = self.contents(p)
        rows = []
        for process in self.processes:
            row: dict[str, Value] = defaultdict(float, process.yields(p))
            sinks = {**self.sinks, **process.sinks}
            for quantity in CONSERVED:
                if quantity in sinks and row.keys() & contents[quantity].keys():
                    sink, content = sinks[quantity], contents[quantity]
                    remainder = -total(row, content) / total(sink, content)
                    for name, coefficient in sink.items():
                        row[name] += coefficient * remainder
            rows.append(dict(row))
        return rows

    def measures(self, p: Named) -> dict[str, Amounts]:
        """Return what a laboratory would measure, such as "TKN", as a weight for each component.

        `p` has the parameters as attributes, as `defaults` does.
        """
        contents, known = self.contents(p), self.known_as
        dissolved_gas = known.get("N2")
        oxidised = {known["DO"], known["NO3-N"], dissolved_gas}
        measures: dict[str, Amounts] = {k: {name: 1.0} for k, name in known.items() if k != "N2"}
        cod = {name: v for name, v in contents["COD"].items() if name not in oxidised}
        measures |= {
            "TSS": contents["TSS"],
            "COD": cod,
            "SCOD": {name: v for name, v in cod.items() if name in self.names[: self.solubles]},
            "BOD5": contents["BOD5"],
            "TKN": {name: v for name, v in contents["N"].items() if name not in oxidised},
            "TN": {name: v for name, v in contents["N"].items() if name != dissolved_gas},
        }
        return measures | ({"TP": contents["P"]} if "P" in contents else {})


def total(amounts: Amounts, content: Amounts) -> Value:
    """Return how much of a quantity `amounts` hold, given each component's `content` of it."""
    return sum(amount * content[name] for name, amount in amounts.items() if name in content)


def monod(concentration: Value, half: Value) -> Value:
    """Return the Monod saturation term, concentration / (half + concentration), from 0 to 1.

    `half` is the half-saturation constant, in the unit of `concentration`, such as g/m3. Each is a
    number or an array.
    """
    return concentration / (half + concentration)


def inhibited(concentration: Value, half: Value) -> Value:
    """Return the inhibition term, half / (half + concentration), which falls from 1 to 0.

    `half` is the concentration that halves the rate, in the unit of `concentration`, such as g/m3.
    Each is a number or an array.
    """
    return half / (half + concentration)


def share(part: Value, rest: Value) -> Value:
    """Return part / (part + rest), from 0 to 1. It is 0 if both are, and its gradient is finite.

    `part` and `rest` are numbers or arrays in one unit, such as g/m3. A saturation in a ratio,
    (a/b) / (K + a/b), is share(a, K * b): the same without dividing by b.
    """
    return part / (part + rest + _TRACE)


def positive(value: Value) -> Value:
    """Return `value` clipped at zero, with a derivative of 1 there, not `jnp.maximum`'s half."""
    return jnp.where(value >= 0, value, 0.0)


def _check_sinks(model: Model, contents: Mapping[str, Amounts]) -> None:
    for sinks in (model.sinks, *(process.sinks for process in model.processes)):
        for quantity, sink in sinks.items():
            if not total(sink, contents.get(quantity, {})):
                names = " and ".join(sink)
                raise ValueError(f"{model.name}: a sink is {names}, which holds no {quantity}")


def _check(model: Model) -> None:
    """Refuse a model that names what it does not have, or does not conserve what it should."""
    names = {component.name for component in model.components}
    if missing := {"DO", "NH4-N", "NO3-N", "alkalinity"} - model.known_as.keys():
        raise ValueError(f"{model.name}: known_as needs {', '.join(sorted(missing))}")
    contents = model.contents(model.defaults)
    if missing := {"COD", "N", "TSS", "BOD5", *model.sinks} - contents.keys():
        raise ValueError(f"{model.name}: contents needs {', '.join(sorted(missing))}")
    _check_sinks(model, contents)
    rows = model.stoichiometry(model.defaults)
    tables = [*rows, *contents.values(), *model.chemicals.values(), model.fractions, model.carried]
    if unknown := {*model.known_as.values(), *(n for table in tables for n in table)} - names:
        raise ValueError(f"{model.name}: unknown component {', '.join(sorted(unknown))}")
    for process, row in zip(model.processes, rows, strict=True):
        for quantity in CONSERVED:
            if not np.isclose(total(row, contents.get(quantity, {})), 0, atol=1e-9):
                raise ValueError(f"{model.name}: {process.name} does not conserve {quantity}")
    for parameter in model.parameters:
        if not parameter.bounds[0] <= parameter.default <= parameter.bounds[1]:
            raise ValueError(f"{model.name}: the default of {parameter.name} is out of its bounds")
