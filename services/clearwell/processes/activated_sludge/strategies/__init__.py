"""The control strategies of an activated-sludge plant, by name.

A strategy is a class that is made from the plant and satisfies `controller.service.ControlPolicy`,
and an entry in `STRATEGIES`. The choices of `[control] strategy` and of `clearwell seek
--strategy`, and the colours in the report, follow from that table. `clearwell seek` leaves out
the `SUPERVISORY` ones. It gives a strategy frames, and judges whether it has settled by the
`centre` of its advice.

`clearwell --help` imports this module, so the classes are named and not imported.
"""

from pkgutil import resolve_name
from typing import Any

STRATEGIES = {
    "plain": f"{__name__}.extremum_seeking:PlainSeeker",
    "summed": f"{__name__}.extremum_seeking:SummedSeeker",
    "priority": f"{__name__}.extremum_seeking:PrioritySeeker",
    "assisted": f"{__name__}.extremum_seeking:AssistedSeeker",
    "predictive": f"{__name__}.predictive:PredictiveController",
    "cascade": f"{__name__}.cascade:CascadeController",
}
# These follow the load within a day, and fall back by themselves when a probe fails.
SUPERVISORY = ("predictive", "cascade")


def seeking_strategies() -> list[str]:
    """Return the strategies that `clearwell seek` can judge: those that settle on one setting."""
    return [name for name in STRATEGIES if name not in SUPERVISORY]


def strategy_class(name: str) -> Any:
    """Import and return the class of a strategy."""
    return resolve_name(STRATEGIES[name])
