"""Closed-loop runs of the virtual waterworks, dosed behind the real gateway and interlock."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from math import ceil, nan
from typing import NamedTuple

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from clearwell.controller.service import Controller
from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import Trainer
from clearwell.estimator.service import Estimator
from clearwell.gateway.service import Gateway
from clearwell.models.arrays import Floats
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.virtual.faults import Fault
from clearwell.processes.disinfection.virtual.telemetry import (
    ExternalInputs,
    Telemetry,
    external_inputs,
)
from clearwell.processes.disinfection.virtual.waterworks import (
    USUAL_DOSE,
    Truth,
    WaterworksSimulator,
)
from clearwell.runtime.bus import InProcessBus
from clearwell.runtime.checkpoint import restore, snapshot
from clearwell.runtime.service import Service
from clearwell.twin.service import TwinService
from clearwell.v1.alarms_pb2 import ALARM_EVENT_CLEARED, ALARM_EVENT_RAISED, SEVERITY_HIGH, Alarm
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, Audit, Mode, Order, Setpoint
from clearwell.v1.frame_pb2 import Frame

UNSAFE_RESIDUAL = 0.2  # mg/L of free chlorine, under which an hour with no alarm is silent
WARM_UP_DAYS = 10

_RESTORE_HOURS = 4  # from a fault's clearing until the operator orders automatic again

# Takes what is sent to the gateway, and returns the frames, setpoints, audit entries and alarms.
Services = Callable[..., list[Message]]


class StepRecord(NamedTuple):
    """One step of a closed loop, once all its messages are handled. Chlorine is in mg/L."""

    time: int  # of its end, in seconds since 1970
    residual: float  # the true free chlorine
    combined: float  # the true combined chlorine
    reading: float  # of the analyser, or NaN
    dose: float  # to which the pump was set during the step
    delivered: float  # of that dose
    flow: float  # m3/h, the true one
    automatic: bool  # the step's dose was a write in automatic
    faulty: bool  # the analyser had one of the simulator's own gaps, spikes or stuck spells
    mode: Mode  # after the step
    obstacle: str  # why automatic would be refused, or ""
    advice: float  # the dose requested for the next step, or NaN
    reason: str  # for the advice
    events: list[Audit]  # all but the writes
    alarms: list[Alarm]  # raised and not cleared, whether latched or not
    alarm_events: list[Alarm]
    truth: Truth
    setpoint: Setpoint | None


@dataclass(frozen=True, eq=False)
class ClosedLoopRun:
    """The result of a closed-loop run. Its arrays have one value for each step."""

    steps: list[StepRecord]
    steps_per_hour: int

    def column(self, field: str) -> Floats:
        """Return a numeric field of `StepRecord`."""
        return np.array([getattr(step, field) for step in self.steps], np.float64)

    @property
    def dose(self) -> Floats:
        """The pump's setting, in mg/L."""
        return self.column("dose")

    @property
    def residual(self) -> Floats:
        """The true free residual, in mg/L."""
        return self.column("residual")

    @property
    def automatic(self) -> Floats:
        """1 where the step's dose was a write in automatic."""
        return self.column("automatic")

    @property
    def elapsed(self) -> Floats:
        """The hours from the run's beginning to the end of each step."""
        return np.arange(1.0, len(self.steps) + 1) / self.steps_per_hour

    @property
    def events(self) -> list[Audit]:
        """The audit trail, without the writes."""
        return [event for step in self.steps for event in step.events]

    def hours(self, condition: NDArray[np.bool_]) -> float:
        """Return the hours for which `condition` held while water was leaving the works."""
        return int(np.sum(condition & (self.column("flow") > 0))) / self.steps_per_hour

    @property
    def raised(self) -> list[tuple[float, Alarm]]:
        """Each raising of an alarm, with the hours from the run's beginning."""
        return [
            (hours, alarm)
            for hours, step in zip(self.elapsed.tolist(), self.steps, strict=True)
            for alarm in step.alarm_events
            if alarm.event == ALARM_EVENT_RAISED
        ]

    @property
    def alarmed(self) -> NDArray[np.bool_]:
        """Whether a high or critical alarm was standing."""
        return np.array([any(a.severity >= SEVERITY_HIGH for a in s.alarms) for s in self.steps])

    @property
    def silent_hours(self) -> float:
        """The hours under `UNSAFE_RESIDUAL` with no high or critical alarm standing."""
        return self.hours((self.residual < UNSAFE_RESIDUAL) & ~self.alarmed)


class ServiceChain:
    """The real services from gateway to controller, in process. The calibrator is left out."""

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant, self._bus, self.gateway = plant, InProcessBus(), Gateway(plant)
        others = (Estimator, TwinService, Corrector, Trainer, Controller)
        self.services: list[Service] = [self.gateway, *(make(plant) for make in others)]
        for service in self.services:
            self._bus.attach(plant.id, service)
        self._outputs: list[Message] = []
        for kind in (Frame, Setpoint, Audit, Alarm):
            self._bus.subscribe(plant.id, kind, self._outputs.append)

    def __call__(self, *messages: Message) -> list[Message]:
        """Send messages to the gateway, and return what follows, as `Services` do."""
        self._outputs.clear()
        for message in messages:
            # An order has no topic: the gateway takes it from the API alone.
            for output in self.gateway.handle(message) if isinstance(message, Order) else [message]:
                self._bus.publish(self._plant.id, output)
        self._bus.drain()
        return self._outputs[:]

    def __deepcopy__(self, memo: object) -> "ServiceChain":
        """Return new services, restored from checkpoints of these."""
        chain = ServiceChain(self._plant)
        for old, new in zip(self.services, chain.services, strict=True):
            restore(self._plant, new, snapshot(self._plant, old))
        return chain


class ClosedLoop:
    """The virtual waterworks, at the doses that `send` commands.

    `plant` has one actuator and the step of `works`, and `inputs` come from the seed of `works`.
    """

    def __init__(
        self,
        plant: DisinfectionPlant,
        works: WaterworksSimulator,
        inputs: ExternalInputs,
        send: Services,
    ) -> None:
        self.plant, self.works, self.send = plant, works, send
        self._inputs, self._telemetry = inputs, Telemetry(plant)
        (self._actuator,) = plant.actuators
        limits = plant.actuator_limits(self._actuator)
        self._dose, self._automatic = min(max(USUAL_DOSE, limits.low), limits.high), False
        self._steps = self._clear_steps = 0
        self._alarms: dict[tuple[str, str], Alarm] = {}  # those standing, by name and signal
        self.warm_up = ClosedLoopRun([], works.steps_per_hour)

    def run(self, hours: float, *, attended: bool = True) -> ClosedLoopRun:
        """Run on. If `attended`, an operator orders automatic once it has been possible for 4 h."""
        steps = round(hours * self.works.steps_per_hour)
        if self._steps + steps > len(self._inputs):
            raise ValueError(f"the loop's inputs end before another {hours:g} h have passed")
        with threadpool_limits(1, user_api="blas"):
            records = [self._step(attended) for _ in range(steps)]
        return ClosedLoopRun(records, self.works.steps_per_hour)

    def fork(self, faults: Iterable[Fault] = ()) -> "ClosedLoop":
        """Return an independent copy with these faults, whose `start` is counted from now."""
        loop = copy.copy(self)
        loop.works, loop.send, loop._alarms = copy.deepcopy((self.works, self.send, self._alarms))
        loop.works.inject(*faults)
        return loop

    def run_faults(self, faults: Iterable[Fault], hours: float) -> ClosedLoopRun:
        """Run a copy of the loop under these faults, with nobody intervening."""
        return self.fork(faults).run(hours, attended=False)

    def _step(self, attended: bool) -> StepRecord:
        external, tick = self._inputs[self._steps]
        self._steps += 1
        simulated = self.works.step(self._dose)
        outputs = self.send(self._telemetry.readings(simulated, external, tick.time), tick)
        (state,) = next(m for m in outputs if isinstance(m, Frame)).actuators
        self._clear_steps = 0 if state.fault else self._clear_steps + 1
        is_due = self._clear_steps >= _RESTORE_HOURS * self.works.steps_per_hour
        if attended and is_due and state.mode != MODE_AUTOMATIC:
            modes = [MODE_ADVISE, MODE_AUTOMATIC] if state.manual else [MODE_AUTOMATIC]
            outputs += self.send(
                *(Order(actuator=self._actuator, mode=mode, operator="shift") for mode in modes)
            )
        audit = [m for m in outputs if isinstance(m, Audit)]
        setpoint = next((m for m in outputs if isinstance(m, Setpoint)), None)
        advice = next(iter(setpoint.advice), None) if setpoint else None
        alarm_events = [m for m in outputs if isinstance(m, Alarm)]
        for alarm in alarm_events:
            if alarm.event == ALARM_EVENT_RAISED:
                self._alarms[alarm.name, alarm.signal] = alarm
            elif alarm.event == ALARM_EVENT_CLEARED:
                self._alarms.pop((alarm.name, alarm.signal), None)
        record = StepRecord(
            time=tick.time.seconds,
            residual=simulated.truth.residual,
            combined=simulated.truth.combined,
            reading=simulated.readings.residual_chlorine,
            dose=self._dose,
            delivered=simulated.truth.dose,
            flow=simulated.truth.raw.flow,
            automatic=self._automatic,
            faulty=simulated.truth.fault is not None,
            mode=audit[-1].mode if audit else state.mode,
            obstacle=state.fault,
            advice=advice.value if advice and advice.HasField("value") else nan,
            reason=advice.reason if advice else "",
            events=[entry for entry in audit if entry.event != "write"],
            alarms=list(self._alarms.values()),
            alarm_events=alarm_events,
            truth=simulated.truth,
            setpoint=setpoint,
        )
        # A write has no topic, but the audit trail has the value of each.
        self._dose = next((entry.value for entry in audit if entry.HasField("command")), self._dose)
        written = any(entry.event == "write" for entry in audit)
        self._automatic = written or (state.mode == MODE_AUTOMATIC and not audit)
        return record


def warmed_loop(
    plant: DisinfectionPlant,
    seed: int,
    days: float,
    *,
    warm_up_days: int = WARM_UP_DAYS,
    grab_every: timedelta = timedelta(days=1),
) -> ClosedLoop:
    """Return the real services after a warm-up in automatic, with inputs for `days` more.

    The works has chloramines, and its instruments have no fault until one is injected.
    """
    works = WaterworksSimulator(
        seed,
        faults=False,
        step=plant.step,
        chloramines=True,
        measures=plant.disinfection.measures,
        grab_every=grab_every,
    )
    inputs = external_inputs(plant, warm_up_days + ceil(days), seed)
    loop = ClosedLoop(plant, works, inputs, ServiceChain(plant))
    loop.warm_up = loop.run(24 * warm_up_days)
    return loop


def run_closed_loop(
    plant: DisinfectionPlant, seed: int, inputs: ExternalInputs, send: Services
) -> ClosedLoopRun:
    """Run the demo's waterworks from a cold start through `inputs`, which are of the same seed."""
    works = WaterworksSimulator(seed, step=plant.step)
    return ClosedLoop(plant, works, inputs, send).run(len(inputs) / works.steps_per_hour)
