"""The gateway's word on a plant in each heartbeat: its newest measurement and its alarms.

`clearwell status` has them from here, so it shows them whichever other service is dead.
"""

from typing import ClassVar

from google.protobuf.message import Message

from clearwell.gateway.service import Gateway
from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.runtime.changes import Change
from clearwell.runtime.checkpoint import carry_over
from clearwell.runtime.liveness import next_deadline
from clearwell.safety.alarms import is_active, needs_attention
from clearwell.safety.quality import SignalCheck
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.status_pb2 import Measurement, PlantStatus

# A replica's plants share these, so that a heartbeat stays small when every plant is in alarm.
_ALARMS_PER_HEARTBEAT, _MOST_ALARMS_PER_PLANT = 2000, 8
_LONGEST_MESSAGE = 300
_RETAINED = ("measurement", "measured_until")  # a warm start has neither


class RetainingGateway(Gateway):
    """A gateway that keeps its target's newest measurement, so a restart does not blank it."""

    checkpointed: ClassVar[tuple[str, ...]] = (*Gateway.checkpointed, *_RETAINED)
    optional = (*Gateway.optional, *_RETAINED)

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.measurement: Measurement | None = None
        self.measured_until = 0  # the end of the step that gave it its quality

    def handle(self, message: Message) -> list[Message]:
        outputs = super().handle(message)
        for frame in outputs:
            if isinstance(frame, Frame):
                self._retain(frame)
        return outputs

    def continue_from(self, old: "RetainingGateway", change: Change) -> None:
        """Take from the gateway of the plant's last file whatever still holds."""
        if change.keeps_forecasting:
            carry_over(old, self)
        else:
            carry_over(old.alarms, self.alarms)
            carry_over(old.actuators, self.actuators)
            if change.keeps_clock:
                self.closed, self.open, self.newest = old.closed, old.open, old.newest
            carry_over(old.lab, self.lab)
        kept = change.same_signals
        for name in self.checks.keys() - kept:
            self.checks[name] = SignalCheck(self._plant, name)
        self.open = {step: {n: r[n] for n in kept & r.keys()} for step, r in self.open.items()}
        self.diary.entries = {key: v for key, v in self.diary.entries.items() if key[1] in kept}
        self.lab.drop_unknown()
        if not change.control_keys:
            self.actuators.continue_from(old.actuators)
            return
        for interlock in self.actuators.interlocks.values():
            interlock.forget_steps()

    def status(self, wait: float, plants: int) -> PlantStatus:
        """Return the measurement and the alarms, as one of so many `plants` in a heartbeat.

        `wait` is how long a step is held open for late readings, in seconds.
        """
        now = wall.now()
        alarms = sorted(self.alarms.listed(), key=lambda alarm: not needs_attention(alarm, now))
        most = min(max(_ALARMS_PER_HEARTBEAT // plants, 1), _MOST_ALARMS_PER_PLANT)
        status = PlantStatus(
            measurement=self.measurement,
            alarms=alarms[:most],
            more_alarms=len(alarms[most:]),
            pending_alarms=sorted(
                {name for _, name, signal in self.alarms.since if not self._is_raised(name, signal)}
            ),
        )
        for alarm in status.alarms:
            alarm.message = alarm.message[:_LONGEST_MESSAGE]
        if self.measurement is not None:
            deadline = next_deadline(self._plant.clock, self.measured_until, wait)
            status.measurement.overdue = now > deadline
        return status

    def _is_raised(self, name: str, signal: str) -> bool:
        """Say whether an alarm has been raised, and has not cleared."""
        alarm = self.alarms.alarms.get((name, signal))
        return alarm is not None and is_active(alarm)

    def _retain(self, frame: Frame) -> None:
        for sample in frame.samples:
            if sample.signal == self._plant.target:
                # Made anew, since protobuf frees a text that is overwritten only with its message.
                kept = Measurement()
                kept.MergeFrom(self.measurement or Measurement())
                kept.signal, kept.quality = sample.signal, sample.quality
                kept.stopped, self.measurement = frame.stopped, kept
                self.measured_until = frame.time.seconds
                if sample.HasField("value"):
                    kept.value, kept.time.seconds = sample.value, frame.time.seconds
