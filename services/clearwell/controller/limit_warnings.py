"""Warnings that a target is forecast to leave its limits."""

from collections.abc import Iterable
from typing import ClassVar

from google.protobuf.message import Message

from clearwell.plant.plant import Plant
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Forecast, Path

LIKELY, POSSIBLE = 0.5, 0.1  # chances of a crossing
_SIDES = {"floor": "below", "ceiling": "above"}


class BreachWarner:
    """The `ControlPolicy` of a plant with limits and nothing to advise: it only warns."""

    reads: ClassVar[type[Message]] = Forecast
    checkpointed = ()

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def decide(self, message: Forecast, elapsed: int) -> Setpoint:
        setpoint = Setpoint(priority=self._plant.target)
        if not message.stopped:
            warn_of_crossings(setpoint, self._plant, message.paths)
        return setpoint


def warn_of_crossings(setpoint: Setpoint, plant: Plant, paths: Iterable[Path]) -> None:
    """Add a warning for each limit that a path may cross, and a condition for each likely one."""
    for path in paths:
        for crossing in (c for c in path.crossings if c.chance >= POSSIBLE):
            is_likely, side = crossing.chance >= LIKELY, _SIDES[crossing.limit]
            chance = "over 99%" if crossing.chance > 0.99 else f"{crossing.chance:.0%}"
            setpoint.warnings.append(
                f"{path.signal} is {'likely' if is_likely else 'possibly'} {side} the "
                f"{crossing.limit} of {plant.shown(path.signal, crossing.value)} from "
                f"{plant.clock.local(crossing.expected.seconds):%Y-%m-%d %H:%M}: "
                f"the chance is {chance}."
            )
            if is_likely:
                setpoint.conditions.add(
                    name="forecast_breach", signal=path.signal, message=setpoint.warnings[-1]
                )


def warn_of_breaches(
    setpoint: Setpoint, plant: Plant, due: int, value: float, low: float, high: float
) -> None:
    """Put first among the warnings each limit that the first target may breach at `due`.

    A breach is likely if the forecast is beyond the limit, and possible if only its interval is.
    A likely one is also a condition for an alarm.
    """
    warnings = []
    for name, limit, edge, side, sign in (
        ("floor", plant.limits.floor, low, "below", -1),
        ("ceiling", plant.limits.ceiling, high, "above", 1),
    ):
        if limit is not None and sign * (edge - limit) > 0:
            stated, forecast, furthest = (
                plant.shown(plant.target, number) for number in (limit, value, edge)
            )
            is_likely = sign * (value - limit) > 0
            warnings.append(
                f"{'Likely' if is_likely else 'Possibly'} {side} the {name} of "
                f"{stated} at {plant.clock.local(due):%Y-%m-%d %H:%M}: "
                f"the forecast is {forecast}, and it may reach {furthest}."
            )
            if is_likely:
                setpoint.conditions.add(
                    name="forecast_breach", signal=plant.target, message=warnings[-1]
                )
    setpoint.warnings[:0] = warnings
