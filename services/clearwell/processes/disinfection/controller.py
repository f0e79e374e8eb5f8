"""Dose advice: the lowest dose that keeps the forecast interval above the floor.

With `ranked_limits`, the floor is the residual that the most demanding of them needs.

The controller inverts the twin's dose-response curve, shifted to pass through the forecast, which
is where feedback from the analyser enters. It aims first at the residual once the new dose has come
through. Much of the water due at the horizon is dosed already, and is made up for only so far as
that cannot start the loop hunting. The forecast allows for the doses on their way, so nothing is
integrated here. A fault can still drive the dose, so `safety.dosing` bounds it.

The curve need not rise. With ammonia in the water, total chlorine rises with the dose, falls into a
trough, and rises again beyond the breakpoint. So the curve is cut into its rising branches, and the
search keeps to one.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from typing import ClassVar, NamedTuple

import numpy as np
from google.protobuf.message import Message

from clearwell.controller.limit_warnings import warn_of_breaches, warn_of_crossings
from clearwell.models.arrays import Floats
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.ranked_limits import Limit, RankedLimits
from clearwell.safety.dosing import DoseGuard
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, MODE_OFF, Advice, Setpoint
from clearwell.v1.forecast_pb2 import Dosing, Forecast

_MIN_TROUGH_DEPTH = 0.02  # mg/L; a smaller fall is no trough
_SHORT_DEAD_TIME = 0.9  # of the horizon's water not yet dosed; above it, a dose arrives early


class _DoseChoice(NamedTuple):
    """A dose picked from the dose-response curve, in mg/L, and where on the curve it lies."""

    dose: float
    holds: bool  # whether it leaves enough
    in_trough: bool  # whether the way to it starts in one
    peak: float  # the dose at the top of its branch
    across: float | None  # if it does not hold, a dose that would, on the other side of a trough


class DoseController:
    """The `ControlPolicy` of a disinfection plant: dose advice, limit warnings and figures."""

    reads: ClassVar[type[Message]] = Forecast
    checkpointed: ClassVar[tuple[str, ...]] = ("guard", "ranked")
    optional = ("guard", "ranked")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant = plant
        self._actuator = next(iter(plant.actuators), None)
        self._floor = Limit(plant.limits.floor or 0.0, plant.target)
        self._residual_text = partial(plant.shown, plant.target)
        self.guard = DoseGuard(plant)
        self.ranked = RankedLimits(plant) if plant.has_ranked_limits else None

    def decide(self, message: Forecast, elapsed: int) -> Setpoint:
        setpoint, dosing = Setpoint(priority=self._plant.target), message.dosing
        value, low, high = message.value, message.low, message.high
        if self.ranked is not None:
            self.ranked.observe(message, setpoint)
        if self._actuator is not None and dosing.state.mode != MODE_OFF:
            advice = setpoint.advice.add(actuator=self._actuator)
            if self._fill_advice(setpoint, advice, message) and dosing.state.mode == MODE_AUTOMATIC:
                value, low, high = _closed_loop_forecast(message, advice.value)
        if message.HasField("value") and not message.stopped:
            warn_of_breaches(setpoint, self._plant, message.time.seconds, value, low, high)
        if not message.stopped:
            further = (path for path in message.paths if path.signal != self._plant.target)
            warn_of_crossings(setpoint, self._plant, further)
        if message.HasField("ct"):
            setpoint.figures["ct"] = message.ct
        return setpoint

    def _fill_advice(self, setpoint: Setpoint, advice: Advice, forecast: Forecast) -> bool:
        """Fill in the advice, and return whether it was chosen by the forecast."""
        floor, doubt = self._floor, ""
        if self.ranked is not None:
            floor, doubt = self.ranked.binding()
            setpoint.priority, setpoint.figures["needed_residual"] = floor.name, floor.residual
        if self.guard.is_blinded(forecast) and forecast.dosing.HasField("applied"):
            setpoint.warnings.append(self._pace(advice, forecast, floor))
            return False
        if reason := self._why_no_advice(forecast):
            advice.reason = reason
            return False
        self._advise(setpoint, advice, forecast, floor, doubt)
        if forecast.stopped:
            advice.reason += " The plant counts as stopped, so automatic keeps the dose."
        return True

    def _why_no_advice(self, forecast: Forecast) -> str:
        """Return why no dose can be advised, or nothing."""
        dosing, footing = forecast.dosing, forecast.footing
        if not forecast.HasField("value") or not forecast.HasField("footing"):
            return "There is no forecast."
        if footing.blind:
            return f"{self._plant.target} has had no usable reading for too long."
        if not dosing.HasField("applied"):
            return f"{self._actuator} has had no usable reading for too long."
        if not dosing.doses:
            return "The model has not run, so the effect of a dose is not known."
        if not np.isfinite([forecast.value, forecast.low, footing.half_width]).all():
            return "The forecast is not a number."
        return ""

    def _pace(self, advice: Advice, forecast: Forecast, floor: Limit) -> str:
        """Fill in the advice for an analyser that says nothing, and return the warning."""
        dosing = forecast.dosing
        start = _present_dose(dosing)
        dose, advice.reason = self.guard.paced(forecast, start)
        if floor.purpose and dosing.doses:  # the curve is that of the last water that was trusted
            doses, modelled = np.array(dosing.doses), np.array(dosing.residuals)
            if (paced := _lowest_dose(doses, modelled, floor.residual) or 0.0) > dose:
                dose, advice.reason = paced, f"{advice.reason} It is raised for {floor.purpose}."
        limits = self._plant.actuator_limits(advice.actuator)
        advice.value = advice.centre = limits.rate_limited(start, dose)
        return advice.reason

    def _advise(
        self, setpoint: Setpoint, advice: Advice, forecast: Forecast, floor: Limit, doubt: str
    ) -> None:
        """Fill in the advice, and add the warnings and conditions that go with it.

        `doubt` says why the floor may be too low, if it may.
        """
        dosing = forecast.dosing
        limits = self._plant.actuator_limits(advice.actuator)
        shown = partial(self._plant.shown, advice.actuator)
        start = _present_dose(dosing)
        doses, first = np.unique(dosing.doses, return_index=True)
        settled = _steady_state_residuals(forecast, doses, np.array(dosing.residuals)[first])
        allowed = (limits.low <= doses) & (doses <= limits.high)

        self.guard.observe(forecast, start)
        margin = self.guard.margin(forecast)
        bounds = self.guard.bounds(forecast, start, floor.residual, doubt)
        no_cut, needed = bounds.why_least, floor.residual + margin
        choice = _choose_dose(doses[allowed], settled[allowed], needed, start, may_fall=not no_cut)
        requested = choice.dose
        if choice.in_trough:  # a bound halfway out would hold the dose where it does least good
            bounds = bounds._replace(most=np.inf)
        elif choice.holds:
            requested = min(requested + _catch_up_dose(dosing, requested), choice.peak)
        extra_for = partial(_extra_dose, doses, settled, start)
        tested = self.guard.with_test_step(forecast, requested, extra_for)
        is_test, is_capped = tested > requested, tested > bounds.most
        requested = bounds.applied_to(tested)
        advice.value = advice.centre = limits.rate_limited(start, requested)

        expected = float(np.interp(choice.dose, doses, settled))
        at_lowest = choice.dose <= limits.low
        reasons = [self._explain(choice, shown(choice.dose), expected, at_lowest, floor)]
        if self.ranked is not None and at_lowest and choice.holds:
            setpoint.priority = "cost"
        warnings = [] if choice.holds else reasons[:]
        reasons += filter(None, [floor.basis])
        if not (choice.holds or forecast.stopped):
            name = "dose_insufficient"
            setpoint.conditions.add(name=name, signal=advice.actuator, message=reasons[0])
        if is_test:
            reasons.append("The analyser has been too quiet to judge, so a small step tests it.")
        elif not (no_cut or is_capped) and shown(requested) != shown(choice.dose):
            reasons.append(
                f"Water on its way has had less, so {shown(requested)} is wanted for now."
            )
        warnings += _breakpoint_warnings(choice, shown)
        warnings += self._ceiling_warnings(choice.dose, expected, margin, at_lowest, floor)
        if no_cut:
            warnings.append(no_cut)
        if is_capped:
            warnings.append(bounds.why_most)
        reasons += [warning for warning in warnings if warning not in reasons]
        if abs(advice.value - requested) > 1e-9:
            reasons.append(f"From {shown(start)}, one step may go to {shown(advice.value)}.")
        advice.reason = " ".join(reasons)
        setpoint.warnings.extend(warnings)

    def _ceiling_warnings(
        self, dose: float, expected: float, margin: float, at_lowest: bool, floor: Limit
    ) -> Iterator[str]:
        """Yield a warning for each limit that ranks below the floor, and must give way to it."""
        why = "the range allows no less" if at_lowest else f"{floor.purpose or 'the floor'} wins"
        is_at_entry = self._plant.series.last.is_at_target
        ceilings = self._plant.limits.ceiling, self._plant.entry_ceiling if is_at_entry else None
        ceiling = min((limit for limit in ceilings if limit is not None), default=inf)
        if expected + margin > ceiling:
            yield f"The ceiling of {self._residual_text(ceiling)} may be passed: {why}."
        if self.ranked is not None and (excess := self.ranked.thm_excess(dose, expected)):
            yield f"{excess}: {why}."

    def _explain(
        self, choice: _DoseChoice, dose: str, expected: float, at_lowest: bool, limit: Limit
    ) -> str:
        needed, leaves = self._residual_text(limit.residual), self._residual_text(expected)
        floor = f"the floor of {needed}"
        if limit.purpose:
            floor = f"the {needed} that {limit.purpose} needs"
        if choice.holds:
            which = "in the range, and" if at_lowest else "that"
            return (
                f"{dose} is the lowest dose {which} keeps the forecast interval above {floor}. "
                f"It should leave {leaves} once it has come through."
            )
        where = "in the range" if choice.across is None else "on this side of the breakpoint"
        return (
            f"No dose {where} keeps the forecast interval above {floor}. "
            f"{dose} comes nearest, and should leave {leaves}."
        )


def _breakpoint_warnings(choice: _DoseChoice, shown: Callable[[float], str]) -> Iterator[str]:
    if choice.across is not None:
        yield (
            f"{shown(choice.across)} would, but the way there leads through the trough at the "
            "breakpoint. Crossing it is for an operator to decide."
        )
    if choice.in_trough:
        yield "The dose is in the trough at the breakpoint; this is the way out."


def _present_dose(dosing: Dosing) -> float:
    return dosing.state.commanded if dosing.state.HasField("commanded") else dosing.applied


def _extra_dose(doses: Floats, residuals: Floats, start: float, rise: float) -> float:
    """Return how much more than `start` raises the residual by `rise`, or else all there is."""
    wanted, above = np.interp(start, doses, residuals) + rise, doses >= start
    dose = _lowest_dose(
        np.append(start, doses[above]), np.append(wanted - rise, residuals[above]), wanted
    )
    return (float(doses[-1]) if dose is None else dose) - start


def _steady_state_residuals(forecast: Forecast, doses: Floats, modelled: Floats) -> Floats:
    """Return the residual that each dose should leave: the forecast, moved by the kinetics."""
    dosing = forecast.dosing
    known = [(dosing.assumed, forecast.value)]
    if dosing.reach > _SHORT_DEAD_TIME:  # then the dose must do for the water of now as well
        known.append((dosing.present, forecast.footing.level))
    curves = []
    for dose, residual in known:
        curve = residual + modelled - np.interp(dose, doses, modelled)
        # A model that has run out of chlorine is flat, and would have any cut cost nothing.
        if dose > 0 and len(_rising_branches(modelled)[0]) == len(doses):
            curve = np.where(doses < dose, np.minimum(curve, residual * doses / dose), curve)
        curves.append(curve)
    return np.asarray(np.maximum(np.min(curves, axis=0), 0.0))


def _catch_up_dose(dosing: Dosing, dose: float) -> float:
    """Return how much more than `dose` it takes to hold the floor at the horizon too.

    Mixing lets the water yet to be dosed make up for some that had too little. The extra is never
    more than that water lacks, or a long dead time would call for a slug of chlorine.
    """
    if dosing.reach > _SHORT_DEAD_TIME:
        return 0.0
    lacking = dose - dosing.committed / (1 - dosing.reach)
    return max(lacking, 0.0) * (1 - dosing.reach) / max(dosing.reach, 1 - dosing.reach)


def _shift_at_horizon(dosing: Dosing, dose: float) -> float:
    mixed = dosing.committed + dosing.reach * dose
    new, assumed = np.interp([mixed, dosing.assumed], dosing.doses, dosing.residuals)
    return float(new - assumed)


def _closed_loop_forecast(forecast: Forecast, dose: float) -> tuple[float, float, float]:
    """Return the forecast and the band to warn by, given that `dose` is about to be written.

    The interval's lower end is being steered onto the floor, and is under it every other step. A
    warning that often would not be read, so only half of that margin counts.
    """
    shift = _shift_at_horizon(forecast.dosing, dose)
    value = max(forecast.value + shift, 0.0)
    low = min(forecast.low + shift + forecast.footing.half_width / 2, value)
    return value, max(low, 0.0), forecast.high + shift


def _rising_branches(residuals: Floats) -> list[range]:
    """Return the indices of each rising branch. A fall and its bottom belong to none."""
    values = residuals.tolist()
    branches, start, top = [], 0, 0
    bottom: int | None = None
    for index, value in enumerate(values):
        if bottom is None:
            if value >= values[top]:
                top = index
            elif value < values[top] - _MIN_TROUGH_DEPTH:
                branches.append(range(start, top + 1))
                bottom = index
        elif value <= values[bottom] + _MIN_TROUGH_DEPTH:
            if value <= values[bottom]:
                bottom = index
        else:
            start, top, bottom = index, index, None
    return branches if bottom is not None else [*branches, range(start, top + 1)]


def _choose_dose(
    doses: Floats, residuals: Floats, needed: float, start: float, may_fall: bool
) -> _DoseChoice:
    """Return the lowest dose that leaves the residual `needed`, on the branch of the dose `start`.

    `doses` rise, and all lie within the actuator's range.
    """
    branches = _rising_branches(residuals)
    lowest = [_lowest_dose(doses[branch], residuals[branch], needed) for branch in branches]
    start = min(max(start, doses[0]), doses[-1])
    current = max(i for i, branch in enumerate(branches) if doses[branch[0]] <= start)
    # The true peak may lie anywhere up to the next dose of the grid.
    in_trough = bool(start > doses[min(branches[current][-1] + 1, len(doses) - 1)])
    if in_trough and current + 1 < len(branches):
        between = range(branches[current].stop, branches[current + 1].start)
        past_bottom = start >= doses[between][np.argmin(residuals[between])]
        only_ahead = lowest[current] is None and lowest[current + 1] is not None
        only_back = lowest[current] is not None and lowest[current + 1] is None
        if not may_fall or only_ahead or (past_bottom and not only_back):
            current += 1
    top = float(doses[branches[current][-1]])
    if (dose := lowest[current]) is not None:
        return _DoseChoice(dose, True, in_trough, top, None)
    across = next((dose for dose in lowest if dose is not None), None)
    return _DoseChoice(top, False, in_trough, top, across)


def _lowest_dose(doses: Floats, residuals: Floats, needed: float) -> float | None:
    """Return the lowest dose on one rising branch that leaves `needed`, if any does."""
    enough = np.flatnonzero(residuals >= needed)
    if not len(enough):
        return None
    around = slice(max(enough[0] - 1, 0), enough[0] + 1)
    return float(np.interp(needed, residuals[around], doses[around]))


POLICY = DoseController
