"""The interlock: the only way from a requested setpoint to an actuator. See docs/interlock.md.

It trusts nothing that the controller says, and knows nothing of how a setpoint was arrived at. It
has no clock: `watch` tells it the time. What it decides is left in `outputs`.
"""

from math import isfinite, isnan, nan
from typing import Any

from clearwell.plant.plant import Plant
from clearwell.v1.control_pb2 import (
    MODE_ADVISE,
    MODE_AUTOMATIC,
    MODE_OFF,
    ActuatorState,
    Advice,
    Audit,
    Mode,
    Write,
)

_CLOCK_TOLERANCE = 2.0  # seconds that a clock may be set back without counting as a jump
_FALLBACK_STEPS = 3  # since the last write, or since the takeover if there has been none
_NO_STEP = "no step has been measured yet"
_NO_STEP_SINCE = "no step has been measured since the plant file changed"


class Interlock:
    """One actuator's mode, trips, manual override, and range and rate limits.

    Values are in the unit of a frame, and times in seconds since 1970.
    """

    checkpointed = (
        *("mode", "manual", "saturated", "retreating", "written", "written_at"),
        *("now", "clock_is_back", "step", "position", "is_local", "bad_input"),
        *("answered", "bad_advice", "last_id", "beats", "entries"),
    )

    def __init__(self, plant: Plant, name: str) -> None:
        self._plant, self._name, self._limits = plant, name, plant.actuator_limits(name)
        self._patience = plant.actuators[name].patience.total_seconds()
        self._is_dose, self.tolerance = name in plant.dose_actuators, self._limits.tolerance
        self.outputs: list[Write | Audit] = []
        self.mode: Mode = MODE_OFF if plant.actuators[name].mode == "off" else MODE_ADVISE
        self.manual = False  # latched until an operator acknowledges it
        self.saturated = False  # a limit kept the last write from the requested setpoint
        self.retreating = False  # ramping to the fallback
        # The value that this step began with, and any written during it; none if it is not ours.
        self.written: list[float] = []
        self.written_at = self._ordered_at = 0.0
        self.now, self.clock_is_back = 0.0, False
        # From the newest frame. The last two are NaN where it had no good value.
        self.step: int | None = None
        self.position, self.is_local = nan, nan
        self.bad_input = _NO_STEP  # what is wrong with the signals that it relies on
        # Set at each step, for a dose.
        self.no_flow = False  # no water is flowing, so it is kept as it is
        self.may_cut_out = False  # the flow stopped in the step, so the pump may have stopped too
        self.may_lower = True  # the analyser is trusted, and shows a residual
        self.answered: int | None = None  # the newest step for which a setpoint came in time
        self.bad_advice = ""  # why the last requested setpoint was not a number
        self.last_id = self.beats = self.entries = 0  # of Writes, heartbeats and audit entries

    @property
    def fault(self) -> str:
        """Why it cannot be automatic now, or "" if there is no fault."""
        if bar := self._plant.bar_to_automatic:
            return bar
        if self.clock_is_back:
            return "the clock has gone back"
        if self.bad_input:
            return self.bad_input
        if self.answered is None or self.now > self._deadline(self.answered + 1):
            return "no setpoint has come in time"
        return self.bad_advice

    @property
    def state(self) -> ActuatorState:
        """Its mode, flags, fault and last written value, as a message."""
        return ActuatorState(
            actuator=self._name,
            mode=self.mode,
            manual=self.manual,
            saturated=self.saturated,
            fault=self.fault,
            commanded=self.written[-1] if self.written else None,
        )

    @property
    def _present(self) -> float:
        return self.written[-1] if self.written else self.position

    def watch(self, now: float) -> None:
        """Take the time, and trip if a setpoint is overdue or the clock has gone back."""
        self.clock_is_back = now < self.now - _CLOCK_TOLERANCE
        self.now = max(self.now, now)
        self._trip_on_a_fault()

    def observe(self, step: int, mean: float, newest: float, is_local: float, fault: str) -> None:
        """Take a step's read-backs, its manual switch, and what is wrong with its inputs."""
        self.step, self.position, self.is_local, self.bad_input = step, newest, is_local, fault
        if is_local > 0:
            self._latch_override("it was switched to local control")
        # Both lie between the value that the step began with and the one written during it. The
        # mean shows a move that was undone, and the newest one made late in the step.
        for read_back in (newest, mean):
            if self.written:
                low = 0.0 if self.may_cut_out else min(self.written) - self.tolerance
                high = max(self.written) + self.tolerance
                if read_back < low or read_back > high:  # neither holds for NaN
                    reason = f"it reads {read_back:g}, and {self.written[-1]:g} was written"
                    self._latch_override(reason)
        self.written = self.written[-1:]
        self._ramp_to_fallback()
        self._trip_on_a_fault()

    def propose(self, step: int, advice: Advice | None) -> None:
        """Take the requested setpoint for the step after `step`, and write it if allowed."""
        if step != self.step or step == self.answered or self.now > self._deadline(step):
            if self.mode == MODE_AUTOMATIC:
                verdict = "repeated" if step == self.answered else "not for the present step"
                self.audit("ignored", f"the setpoint of step {step} was {verdict}")
            return
        requested = advice.value if advice is not None and advice.HasField("value") else nan
        reason = advice.reason if advice is not None and advice.reason else "it gave no number"
        self.answered = step
        self.bad_advice = "" if isfinite(requested) else f"the controller failed: {reason[:200]}"
        self._trip_on_a_fault()
        if self.mode == MODE_AUTOMATIC and self._may_write():
            self.beats = self.beats % 0x7FFF + 1  # fits any register
            if self.no_flow:
                requested = self._present
            elif not self.may_lower:
                requested = max(requested, self._present)
            value = self._write("write", requested, self.beats)
            self.saturated = abs(value - requested) > self._limits.tolerance

    def order(self, mode: Mode, operator: str) -> str:
        """Take an authenticated operator's order. Return why it is refused, or nothing."""
        refusal = self._refusal(mode)
        if not refusal and not (mode == self.mode == MODE_AUTOMATIC):
            self._enter_mode(mode)
            self.manual, self._ordered_at = self.is_local > 0, self.now
        mode_name = Mode.Name(mode).removeprefix("MODE_").lower() if mode in Mode.values() else "?"
        self.audit("refused" if refusal else "order", refusal or mode_name, operator=operator[:80])
        return refusal

    def trip_without_fallback(self, reason: str) -> None:
        """Leave automatic and write nothing more, as when what was written is no longer known."""
        if self.mode == MODE_AUTOMATIC or self.retreating:
            self._enter_mode(MODE_ADVISE)
            self.audit("trip", reason)

    def forget_steps(self) -> None:
        """Drop what was measured and advised, as it was under another plant file."""
        self.step, self.answered, self.bad_input = None, None, _NO_STEP_SINCE

    def audit(self, event: str, detail: str, **fields: Any) -> None:
        """Add a numbered entry to the actuator's audit trail, with any further fields of Audit."""
        self.entries += 1
        entry = Audit(event=event, detail=detail, number=self.entries, mode=self.mode, **fields)
        entry.plant, entry.actuator = self._plant.id, self._name
        entry.time.FromNanoseconds(int(self.now * 1e9))
        self.outputs.append(entry)

    def _refusal(self, mode: Mode) -> str:
        if mode not in (MODE_OFF, MODE_ADVISE, MODE_AUTOMATIC):
            return "the mode must be off, advise or automatic"
        if mode != MODE_AUTOMATIC:
            return ""
        if self.manual:
            return "a manual override is latched; choose advise to acknowledge it"
        if self.fault or not self._has_read_back():
            return self.fault or "the last step had no read-back"
        return "the actuator is outside its range" if self._is_outside_its_range() else ""

    def _trip_on_a_fault(self) -> None:
        if self.mode == MODE_AUTOMATIC and (fault := self.fault):
            written = self.written
            self._enter_mode(MODE_ADVISE)
            self.audit("trip", fault)
            if self._limits.fallback is not None:
                self.retreating, self.written = True, written
                self._ramp_to_fallback()

    def _ramp_to_fallback(self) -> None:
        """After a trip, write the next move towards the fallback, or end the ramp."""
        fallback = self._limits.fallback
        if not self.retreating or fallback is None:
            return
        idle = self.now - max(self.written_at, self._ordered_at)
        # A dose above its fallback may be there because the water needs it.
        if self.written[-1:] == [fallback] or (self._is_dose and self._present > fallback):
            self._enter_mode(MODE_ADVISE)
        elif idle > _FALLBACK_STEPS * self._plant.clock.step + self._patience:
            self._enter_mode(MODE_ADVISE)  # or it would start unannounced, when it next could
            self.audit("ignored", "the fallback could not be written in time, and is given up")
        elif self._may_write(grace=self._patience):  # a missing setpoint trips just after its time
            self._write("fallback", fallback, None)

    def _may_write(self, grace: float = 0.0) -> bool:
        """Return whether it may write now: once a step at most, and only on a fresh read-back.

        An actuator that is found outside its range before the first write latches an override.
        """
        if self.step is None or self.clock_is_back or not self._has_read_back():
            return False
        if not self.written and self._is_outside_its_range():
            if not self.may_cut_out:
                self._latch_override(f"it was moved to {self.position:g}, outside its range")
            return False
        ended = self._plant.clock.end(self.step)
        return self.written_at < ended <= self.now <= self._deadline(self.step) + grace

    def _latch_override(self, reason: str) -> None:
        if not self.manual:
            self._enter_mode(MODE_OFF if self.mode == MODE_OFF else MODE_ADVISE)
            self.manual = True
            self.audit("override", reason)

    def _enter_mode(self, mode: Mode) -> None:
        """Change to `mode`, and forget what was written."""
        self.mode, self.written, self.retreating, self.saturated = mode, [], False, False

    def _write(self, event: str, requested: float, heartbeat: int | None) -> float:
        """Output a Write as near to `requested` as the limits allow, and return its value."""
        # By the time that has passed, so that two writes close together cannot add up to more.
        step_fraction = min((self.now - self.written_at) / self._plant.clock.step, 1.0)
        self.written = self.written or [self.position]  # so the first write is bumpless
        value = self._limits.rate_limited(self.written[-1], requested, step_fraction)
        self.written, self.written_at = [*self.written, value], self.now
        # From the time too, so that it still rises if this state has been lost.
        self.last_id = max(self.last_id + 1, int(self.now))
        command = Write(
            plant=self._plant.id,
            actuator=self._name,
            id=self.last_id,
            value=value,
            heartbeat=heartbeat,
        )
        command.issued.FromNanoseconds(int(self.now * 1e9))
        lifetime = min(self._patience, self._plant.clock.step)
        command.expires.FromNanoseconds(int((self.now + lifetime) * 1e9))
        self.outputs.append(command)
        detail = "" if value == requested else f"limited; {requested:g} was wanted"
        self.audit(event, detail, value=value, command=command.id)
        return value

    def _has_read_back(self) -> bool:
        """Return whether the newest step had a good read-back, and a good manual switch if any."""
        return not (isnan(self.position) or isnan(self.is_local))

    def _is_outside_its_range(self) -> bool:
        """Return whether the read-back is outside by more than noise, or than a write may move."""
        tolerance = min(self._limits.tolerance, self._limits.max_change)
        return not self._limits.low - tolerance <= self.position <= self._limits.high + tolerance

    def _deadline(self, step: int) -> float:
        """Return the time by which the setpoint that answers `step` must have come."""
        return self._plant.clock.end(step) + self._patience
