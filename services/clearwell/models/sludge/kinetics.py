"""What an activated-sludge model is made of: components, parameters and processes.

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
    name: str
    unit: str
    meaning: str
    # A gas leaves the water as it forms. It counts in the balances, and is not a state.
    phase: Literal["soluble", "particulate", "gas"]
    seed: float = 0.0  # in the sludge that a search for the steady state starts from


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float  # at the model's temperature
    unit: str
    meaning: str
    bounds: tuple[float, float]  # what is plausible, at the same temperature
    theta: float = 1.0  # the value is multiplied by this for each degree warmer


@dataclass(frozen=True)
class Process:
    name: str
    rate: Callable[[Named, Named], Value]  # of concentrations and parameters, per m3 and day
    yields: Callable[[Named], Amounts]  # of parameters
    # What takes up the remainder of a conserved quantity, where it is not the model's usual sink.
    sinks: Mapping[str, Amounts] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    temperature: float  # C, at which the defaults hold
    components: Sequence[Component]
    parameters: Sequence[Parameter]
    processes: Sequence[Process]
    # Of parameters: how much of each of CONSERVED, of "TSS" and of "BOD5" each component holds.
    contents: Callable[[Named], Mapping[str, Amounts]]
    sinks: Mapping[str, Amounts]
    # The components that plants know as "DO", "NH4-N", "NO3-N" and "alkalinity", and as "PO4-P" and
    # "N2" if the model has them.
    known_as: Mapping[str, str]
    # The influent's COD by component, unless the plant file says otherwise. The shares sum to one.
    fractions: Mapping[str, float]
    # Components that hold no COD and come with one that does: {name: (carrier, g per g)}.
    carried: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    # What one gram of each chemical that can be dosed adds.
    chemicals: Mapping[str, Amounts] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check(self)

    @cached_property
    def states(self) -> tuple[Component, ...]:
        """The components in the water, solubles first."""
        phases = ("soluble", "particulate")
        return tuple(c for phase in phases for c in self.components if c.phase == phase)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(component.name for component in self.states)

    @cached_property
    def solubles(self) -> int:
        return sum(component.phase == "soluble" for component in self.components)

    @cached_property
    def defaults(self) -> Named:
        return Named(**{parameter.name: parameter.default for parameter in self.parameters})

    def warmed(self, p: Named, factor: Callable[[float], Value]) -> Named:
        """Return `p` at another temperature. `factor` raises a theta to the difference."""
        sensitive = (parameter for parameter in self.parameters if parameter.theta != 1)
        return Named(**vars(p) | {s.name: getattr(p, s.name) * factor(s.theta) for s in sensitive})

    @cached_property
    def nitrifiers(self) -> tuple[str, ...]:
        """The populations that grow by making nitrate."""
        rows = [
            r for r in self.stoichiometry(self.defaults) if r.get(self.known_as["NO3-N"], 0) > 0
        ]
        return tuple(
            c.name for c in self.states if c.seed and any(r.get(c.name, 0) > 0 for r in rows)
        )

    def may_be_local(self, name: str) -> bool:
        """Whether a parameter can differ between tanks. Mass would be lost if a content did."""
        other = Named(**vars(self.defaults) | {name: getattr(self.defaults, name) + 1})
        usual, changed = self.contents(self.defaults), self.contents(other)
        return usual == changed

    def stoichiometry(self, p: Named) -> list[dict[str, Value]]:
        """Return each process's coefficients, with the balances closed."""
        contents = self.contents(p)
        rows = []
        for process in self.processes:
            row: dict[str, Value] = defaultdict(float, process.yields(p))
            sinks = {**self.sinks, **process.sinks}
            for quantity in CONSERVED:
                if quantity in sinks and row.keys() & contents[quantity].keys():
                    sink, content = sinks[quantity], contents[quantity]
                    taken = -total(row, content) / total(sink, content)
                    for name, share in sink.items():
                        row[name] += share * taken
            rows.append(dict(row))
        return rows

    def measures(self, p: Named) -> dict[str, Amounts]:
        """Return what a laboratory would measure, each as a weighted sum of components."""
        contents, known = self.contents(p), self.known_as
        dissolved_gas = known.get("N2")
        oxidised = {known["DO"], known["NO3-N"], dissolved_gas}
        measures: dict[str, Amounts] = {k: {name: 1.0} for k, name in known.items() if k != "N2"}
        measures |= {
            "TSS": contents["TSS"],
            "COD": {name: v for name, v in contents["COD"].items() if name not in oxidised},
            "SCOD": {
                name: v
                for name, v in contents["COD"].items()
                if name in self.names[: self.solubles] and name not in oxidised
            },
            "BOD5": contents["BOD5"],
            "TKN": {name: v for name, v in contents["N"].items() if name not in oxidised},
            "TN": {name: v for name, v in contents["N"].items() if name != dissolved_gas},
        }
        return measures | ({"TP": contents["P"]} if "P" in contents else {})


def total(amounts: Amounts, content: Amounts) -> Value:
    return sum(amount * content[name] for name, amount in amounts.items() if name in content)


def monod(concentration: Value, half: Value) -> Value:
    return concentration / (half + concentration)


def inhibited(concentration: Value, half: Value) -> Value:
    return half / (half + concentration)


def share(part: Value, rest: Value) -> Value:
    """Return part / (part + rest), which is 0 if both are.

    A saturation in a ratio, (a/b) / (K + a/b), is share(a, K b): the same without dividing by b.
    """
    return part / (part + rest + _TRACE)


def positive(value: Value) -> Value:
    """Clip at zero. Unlike with `maximum`, the slope at exactly zero is that from above."""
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
