"""The registry of process kinds, through which shared code finds what is particular to a kind.

A kind is a package, built in or named by an entry point in the group "clearwell.processes". Its
modules are imported when first asked for, so a service loads nothing of the kinds it does not run.
docs/extending.md describes each part.
"""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from traceback import extract_tb
from typing import Any, Literal

from clearwell.errors import InputError
from clearwell.plant.plant import Plant

ENTRY_POINTS = "clearwell.processes"
BUILT_IN = {
    "disinfection": "clearwell.processes.disinfection",
    "activated-sludge": "clearwell.processes.activated_sludge",
    "settling": "clearwell.processes.settling",
    "turbidity": "clearwell.processes.turbidity",
    "signal": "clearwell.processes.signal",
}

Part = Literal[
    "config",
    "estimator",
    "twin",
    "controller",
    "calibration",
    "report",
    "check",
    "draft",
    "virtual",
]
# The name under which each module of a kind offers its class.
_EXPORTS: dict[Part, str] = {
    "config": "PLANT",
    "estimator": "ESTIMATOR",
    "twin": "MODEL",
    "controller": "POLICY",
    "calibration": "CALIBRATION",
    "report": "REPORT",
    "check": "DESCRIBE_TABLES",
    "draft": "DRAFTER",
    "virtual": "LIVE_PLANT",
}


@cache
def kinds() -> dict[str, str]:
    """Return the package of every kind, by its name. An entry point cannot replace a built-in."""
    from importlib.metadata import entry_points  # late, for it reads every installed package

    installed = {point.name: point.module for point in sorted(entry_points(group=ENTRY_POINTS))}
    return BUILT_IN | installed | BUILT_IN


def package_of(kind: str) -> str:
    """Return the name of the package that holds a kind. Raise InputError if there is none."""
    if package := BUILT_IN.get(kind) or kinds().get(kind):
        return package
    known = ", ".join(f'"{name}"' for name in kinds())
    raise InputError(f"use one of {known}, or install the package that adds {kind[:64]!r}")


@cache
def part(kind: str, name: Part, default: Any = None) -> Any:
    """Return the class that a kind's module `name` offers, or `default` if it has no such module.

    Raise InputError if the module cannot be imported or offers the wrong thing, or if it is missing
    and there is no default.
    """
    module = f"{package_of(kind)}.{name}"
    failure = f'the {name} of the kind "{kind}" cannot be loaded'
    try:
        if default is not None and find_spec(module) is None:
            return default
        offered = getattr(import_module(module), _EXPORTS[name])
    except (ImportError, AttributeError) as error:
        raise InputError(f"{failure}: {error}") from error
    except Exception as error:
        if kind in BUILT_IN:
            raise
        # Some callers ask every kind, and one add-on's mistake must not stop the other plants.
        raise InputError(f"{failure}: {_located(error)}") from error
    if flaw := _flaw(name, offered):
        raise InputError(f"{failure}: {_EXPORTS[name]} in {module} {flaw}")
    return offered


def _located(error: Exception) -> str:
    """Return an error's text with its file and line, which a SyntaxError's has already."""
    last = extract_tb(error.__traceback__)[-1]
    place = "" if isinstance(error, SyntaxError) else f" ({last.filename}, line {last.lineno})"
    return f"{type(error).__name__}: {error}{place}"


def _flaw(name: Part, offered: Any) -> str | None:
    """Return why what a module offers cannot be that part of a kind, or None if it can."""
    if not callable(offered):
        return f"is a {type(offered).__name__}; give the class itself"
    if name == "config" and not (isinstance(offered, type) and issubclass(offered, Plant)):
        return "must be a subclass of Plant"
    if missing := sorted(getattr(offered, "__abstractmethods__", ())):
        return f"must define {' and '.join(missing)}"
    if isinstance(getattr(offered, "checkpointed", ()), str):
        return "must give checkpointed as a tuple; one name needs a comma after it"
    return None
