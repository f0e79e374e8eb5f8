"""The plant file's sections for control: the actuators with their limits, and the prices."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, StrictFloat, StrictInt, model_validator

from clearwell.plant.fields import Duration, Identifier, KeyedError, Section, as_list
from clearwell.plant.signals import Signal

Positive = Annotated[StrictFloat, Field(gt=0)]
Price = Annotated[StrictFloat, Field(ge=0)]
_Weekday = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]

WEEKDAYS: tuple[_Weekday, ...] = get_args(_Weekday)
OVERALL = "overall"  # the name of the demand charge that holds at all times

_CLOCK_TIME = r"((?:[01]?\d|2[0-3]):[0-5]\d|24:00)"
_DEFAULT_PATIENCE = timedelta(minutes=2)
_DEFAULT_TOLERANCE = 0.02  # of the range


class ActuatorLimits(NamedTuple):
    """An actuator's range, rate limit, read-back tolerance and fallback, in the unit of a frame."""

    low: float
    high: float
    max_change: float
    tolerance: float
    fallback: float | None

    def rate_limited(self, start: float, requested: float, step_fraction: float = 1.0) -> float:
        """Return the requested setpoint after the rate limit and then the range limit.

        The rate limit allows `step_fraction` of `max_change`, either way from `start`.
        """
        max_move = self.max_change * step_fraction
        reachable = min(max(requested, start - max_move), start + max_move)
        return min(max(reachable, self.low), self.high)


class Actuator(Section):
    """An `[actuators.<name>]` section: a setting that the controller may move, and its limits.

    It has the name of the signal that reads it back, and its numbers are in that signal's unit.
    """

    range: tuple[StrictFloat, StrictFloat]
    max_change: Positive  # in one step
    mode: Literal["off", "advise"] = "advise"  # only an operator can choose automatic
    fallback: StrictFloat | None = None  # without one, it stays where it is
    tolerance: Positive | None = None  # of the read-back
    manual: Identifier | None = None  # a signal that is not zero under local control
    patience: Duration = _DEFAULT_PATIENCE  # from the end of a step to its setpoint
    dither: Positive | None = None  # the amplitude for extremum seeking, which has this `period`
    period: Annotated[Duration, Field(ge=timedelta(days=6), le=timedelta(days=365))] | None = None

    @property
    def read_back_tolerance(self) -> float:
        """Its `tolerance`, or by default 2% of its range."""
        return self.tolerance or _DEFAULT_TOLERANCE * (self.range[1] - self.range[0])

    def limits(self, signal: Signal) -> ActuatorLimits:
        """Return its range and rate limits in the unit of a frame. `signal` reads it back."""
        convert = signal.to_internal
        low, high = map(convert, self.range)
        fallback = None if self.fallback is None else convert(self.fallback)
        tolerance = self.read_back_tolerance * convert.scale
        return ActuatorLimits(low, high, self.max_change * convert.scale, tolerance, fallback)

    @model_validator(mode="after")
    def _within_its_range(self) -> Self:
        low, high = self.range
        if not 0 <= low < high:
            raise KeyedError("range", "write it as [lowest, highest], neither below zero")
        if self.fallback is not None and not low <= self.fallback <= high:
            raise KeyedError("fallback", "must lie in the range")
        for key in ("dither", "tolerance"):
            if (getattr(self, key) or 0) > (high - low) / 4:
                raise KeyedError(key, "must be a quarter of the range at most")
        return self


def _span(text: str) -> tuple[int, int]:
    """Return the minutes after midnight at which a span such as "16:00-21:00" starts and ends."""
    match = re.fullmatch(f"{_CLOCK_TIME} ?- ?{_CLOCK_TIME}", text)
    if match is None:
        raise ValueError('write a span of the day, such as "16:00-21:00"')
    start, end = (60 * int(time[:-3]) + int(time[-2:]) for time in match.groups())
    if start in (end, 24 * 60):
        raise ValueError('starts where it ends, or at 24:00; the whole day is "00:00-24:00"')
    return start, end


def _checked_span(text: str) -> str:
    _span(text)
    return text


_Span = Annotated[str, AfterValidator(_checked_span)]
_Month = Annotated[StrictInt, Field(ge=1, le=12)]
_OneOrMore = BeforeValidator(as_list)


class TariffPeriod(Section):
    """A time-of-use period on the local clock, with its price of energy or its demand charge."""

    hours: Annotated[tuple[_Span, ...], _OneOrMore, Field(min_length=1)] = ("00:00-24:00",)
    weekdays: Annotated[tuple[_Weekday, ...], _OneOrMore, Field(min_length=1)] = WEEKDAYS
    months: Annotated[tuple[_Month, ...], _OneOrMore, Field(min_length=1)] = tuple(range(1, 13))
    energy: Price | None = None  # of a kWh
    demand: Price = 0.0  # of a kW of the month's highest demand within the period

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Its `hours`, as minutes after midnight. One that ends before it starts is overnight."""
        return [*map(_span, self.hours)]

    @model_validator(mode="after")
    def _prices_something(self) -> Self:
        if self.energy is None and not self.demand:
            raise ValueError("give it a price of energy, a demand charge, or both")
        return self


class Prices(Section):
    """The `[prices]` section: the unit costs from which a plant's running cost is made up."""

    currency: str = Field("", max_length=16)
    energy: Price = 0.0  # of a kWh, outside the periods
    sludge: Price = 0.0  # of a kg of wasted solids
    discharge: dict[str, Price] = Field(default_factory=dict)  # of a kg in the effluent
    chemicals: dict[str, Price] = Field(default_factory=dict)  # of a kg dosed
    periods: dict[Identifier, TariffPeriod] = Field(default_factory=dict, max_length=24)
    demand: Price = 0.0  # of a kW of the month's highest mean power over a demand interval
    demand_interval: Duration = timedelta(minutes=15)

    @model_validator(mode="after")
    def _is_a_tariff(self) -> Self:
        if OVERALL in self.periods:
            raise KeyedError(f"periods.{OVERALL}", "is the name of prices.demand; choose another")
        minutes = self.demand_interval / timedelta(minutes=1)
        if minutes % 1 or 60 % minutes:
            raise KeyedError("demand_interval", "must be whole minutes that divide an hour")
        return self


def check_actuator(
    name: str, actuators: Mapping[str, Actuator], signals: Mapping[str, Signal], step: timedelta
) -> None:
    """Raise KeyedError if an actuator does not fit the plant's signals and step."""
    key, actuator = f"actuators.{name}", actuators[name]
    if (signal := signals.get(name)) is None:
        raise KeyedError(key, "needs a signal of the same name, to read it back")
    if actuator.manual is not None and (
        actuator.manual not in signals or actuator.manual in actuators
    ):
        raise KeyedError(f"{key}.manual", "name a signal that is 1 under local control, else 0")
    if actuator.patience > max(step, _DEFAULT_PATIENCE):
        raise KeyedError(f"{key}.patience", "a setpoint is of no use after the next step ends")
    limits = actuator.limits(signal)
    if limits.low < signal.plausible[0] or limits.high > signal.plausible[1]:
        raise KeyedError(f"{key}.range", "goes beyond the signal's own range")
