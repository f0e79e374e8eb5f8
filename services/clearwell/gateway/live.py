"""The gateway on the bus: the host of intake, routing, step timer, interlocks and sender."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, cast

from google.protobuf.message import Message

from clearwell.errors import InputError
from clearwell.gateway.admission import admit
from clearwell.gateway.as_of import result_faults
from clearwell.gateway.authentication import Authenticator
from clearwell.gateway.control import InterlockSupervisor
from clearwell.gateway.input_status import InputStatus
from clearwell.gateway.intake import Intake, PolledReadings
from clearwell.gateway.plant_status import RetainingGateway
from clearwell.gateway.resubmission import Resubmission
from clearwell.gateway.routing import Router
from clearwell.gateway.sending import FailedWrite, Sender
from clearwell.gateway.sources.event_loop import EventLoopThread
from clearwell.gateway.step_timer import StepTimer
from clearwell.gateway.watermarks import read_watermark, write_watermark
from clearwell.plant.fleet import Fleet
from clearwell.plant.plant import Plant
from clearwell.runtime import checkpoint, wall
from clearwell.runtime.changes import Change, control_basis
from clearwell.runtime.live.host import FullError, Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.live.store import Store
from clearwell.runtime.mqtt import Delivery
from clearwell.runtime.topics import ANSWER, plant_of
from clearwell.v1.alarms_pb2 import Alarm, AlarmAction
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import Accepted, Feed, Readings, Tick
from clearwell.v1.questions_pb2 import REFUSAL_INVALID, Answer, PlantFile, Question
from clearwell.v1.status_pb2 import PlantStatus, ServiceStatus
from clearwell.v1.training_pb2 import Backfill, Handover
from clearwell.wording import listed_few

_MOST_POSTPONED = 50_000  # inputs, while the disk is full
_REOPEN_SECONDS = 30.0
_RECORDS_SPOOLED = 4 * 2**20  # bytes, beyond which past records would hold up the present's
_RESTARTED = "the gateway restarted"
_OTHER_BASIS = "it works with another version of the plant file, or is yet to be retrained"


class LiveGateway(Host):
    """The host of a shard's gateway services, with their connections to the plants.

    A step closes `wait` seconds after its end, and each plant `pace` seconds after the one before.
    With the API's `token`, it changes nothing for a question that the API has not signed.
    """

    def __init__(
        self, placement: Placement, wait: float, pace: float, token: str | None = None
    ) -> None:
        super().__init__("gateway", RetainingGateway, placement)
        self._wait, self._authenticator = wait, Authenticator(token) if token else None
        self._intake = Intake(placement.broker, self.inbox)
        self._input_status = InputStatus()
        self._loaded: dict[str, RetainingGateway] = {}  # each plant's service, as last loaded
        self._bases: dict[str, int] = {}  # each plant's `control_basis`, once it has been needed
        self._first_load = _RESTARTED  # why a plant's state is loaded, for the audit trail
        self._postponed: list[Delivery | PolledReadings] = []
        self._sender = Sender(placement, self.inbox, self._intake.subscribers)
        self._control = InterlockSupervisor(self, self._gateway, self._sender)
        self._router = Router(self, self._intake, self._input_status)
        self._resubmission = Resubmission(self, self._intake)
        self._timer = StepTimer(self, self._gateway, self._intake, self._input_status, wait, pace)
        for plant in self.plants.values():
            self._connect(plant)
        self._review()
        self.every(0.5, self._resume)
        self.every(0.1, self._timer.close_steps)
        self.every(0.5, self._intake.send_echoes)
        self.every(1, lambda: None if self.disk_is_full else self._router.poll_subscribers())
        self.every(1, self._control.watch_all)
        self.every(_REOPEN_SECONDS, self._reopen)

    @property
    def problem(self) -> str | None:
        return self._intake.outage or self._sender.problem or super().problem

    def plant_note(self, plant: str) -> str | None:
        if self._authenticator is None and self.plants[plant].actuators:
            return "its gateway has no --token-file, so the broker alone keeps false orders out."
        if plant in self._input_status.at_most_once:
            return "it publishes at QoS 0, so what it sends while the gateway is away can be lost."
        return None

    def plant_problem(self, plant: str) -> str | None:
        problem = super().plant_problem(plant) or self._intake.problem(plant)
        return problem or self._input_status.problem_of(plant)

    def plant_status(self, plant: str) -> PlantStatus:
        status = self._gateway(plant).status(self._wait, len(self.plants))
        status.MergeFrom(super().plant_status(plant))
        return status

    def can_take(self, subject: str) -> bool:
        return not self._postponed and super().can_take(subject)

    def follow(self, fleet: Fleet) -> None:
        super().follow(fleet)
        self._review()

    def add_plant(self, plant: Plant) -> None:
        self._connect(plant)
        self._first_load = "its plant file was added"
        super().add_plant(plant)
        self._gateway(plant.id)
        self._first_load = _RESTARTED

    def change_plant(self, plant: Plant) -> None:
        change, name = Change(self.plants[plant.id], plant), plant.id
        reason = f"its plant file changed: {listed_few(change.control_keys)}"
        if change.control_keys:
            self._control.leave_automatic(name, reason)
        super().change_plant(plant)
        self._bases.pop(name, None)
        if change.reconnects:
            self._intake.connect(plant)
        if change.control_keys:
            self._sender.connect(plant)
        if change.control_keys or self._loaded.get(name) is not self.service_cache.service(name):
            self._start(name, reason)
        self._control.review()

    def remove_plant(self, plant: str) -> None:
        self._control.leave_automatic(plant, "its plant file was removed")
        self._intake.disconnect(plant)
        self._sender.disconnect(plant)
        super().remove_plant(plant)
        del self._loaded[plant]
        self._bases.pop(plant, None)

    def successor(self, change: Change, handover: Handover | None) -> RetainingGateway:
        new = RetainingGateway(change.new)
        new.continue_from(self._gateway(change.old.id), change)
        self._loaded[change.new.id] = new
        return new

    def emit(self, subject: str, output: Message) -> None:
        super().emit(subject, output)
        if isinstance(output, Frame | Alarm):
            self.renew_status(subject)
        elif isinstance(output, Accepted) and output.late and subject in self.plants:
            plant = self.plants[subject]
            times = (r.time.seconds for r in output.late if r.signal in plant.targets)
            if steps := len(set(map(plant.clock.index, times))):
                super().emit(subject, Backfill(steps=steps))

    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        """Take a setpoint, or a step of a replay."""
        refusal = None
        if isinstance(message, Setpoint) and message.HasField("basis"):
            self._void_if_foreign(subject, message)
        if isinstance(message, Feed):
            refusal = admit_replay(self.store, self.plants[plant_of(subject)], subject, message)
        if refusal is None:
            super().take(subject, message, fingerprint)
        else:
            self.link.publish(ANSWER.path(subject), refusal.SerializeToString())

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        if subject not in self.plants:
            return super().step(subject, message)  # a replay, whose Writes nothing sends
        self._gateway(subject)  # which is past its watermark before it takes anything
        controlled = self.plants[subject].actuators and not isinstance(message, Readings)
        if controlled:
            self._control.watch(subject)
        outputs = super().step(subject, message)
        if controlled and outputs is not None:
            self._control.commit(subject, outputs)
        if outputs and isinstance(frame := outputs[-1], Frame):
            write_watermark(self.store, subject, frame.time.seconds)
            self._input_status.unusable[subject] = None
        return outputs

    def _void_if_foreign(self, plant: str, setpoint: Setpoint) -> None:
        """Take the values out of advice that was worked out for other limits or another model."""
        if plant not in self._bases:
            self._bases[plant] = control_basis(self.plants[plant])
        if setpoint.basis != self._bases[plant]:
            del setpoint.advice[:]
            for name in self.plants[plant].actuators:
                setpoint.advice.add(actuator=name, reason=_OTHER_BASIS)

    def _connect(self, plant: Plant) -> None:
        self._intake.connect(plant)
        self._sender.connect(plant)

    def _review(self) -> None:
        self._control.review()
        self._timer.reschedule()

    def _reopen(self) -> None:
        """Try again the sources whose secrets or certificates could not be read."""
        for plant in list(self._intake.unopened):
            self._intake.open_pollers(plant)
            if plant not in self._intake.unopened:
                self._sender.connect(self.plants[plant])

    def _gateway(self, plant: str) -> RetainingGateway:
        """Return a plant's service, started if it has just been loaded."""
        gateway = cast(RetainingGateway, self.service_cache.service(plant))
        if self._loaded.get(plant) is not gateway:
            is_again = plant in self._loaded
            self._start(plant, "its state was loaded again" if is_again else self._first_load)
        return gateway

    def _start(self, plant: str, reason: str) -> None:
        """Leave automatic, and move past the watermark so that no step is framed twice."""
        gateway = self._loaded[plant] = cast(RetainingGateway, self.service_cache.service(plant))
        clock, watermark = self.plants[plant].clock, read_watermark(self.store, plant)
        if watermark is not None:  # a restore leaves its own time, in a step not yet ended
            watermark = clock.end(clock.index(watermark + 1) - 1)
        if self.plants[plant].actuators:
            self._control.restart(plant, reason, watermark)
        closed = gateway.closed
        if watermark is not None and (closed is None or clock.end(closed) < watermark):
            super().step(plant, Tick(plant=plant, time={"seconds": watermark}, framed=True))

    def on_status(self, status: ServiceStatus) -> None:
        super().on_status(status)
        if status.shards != self.placement.shard.count:
            self._control.note_contested({plant.plant for plant in status.plants})

    def connections(self, stack: ExitStack) -> None:
        loop = stack.enter_context(EventLoopThread())
        stack.enter_context(self._intake.opened(loop))
        stack.enter_context(self._sender.opened(loop))

    def drain(self) -> None:
        self._intake.stop_polling()
        super().drain()

    def authenticate(self, plant: str, question: Question, payload: bytes) -> None:
        if self._authenticator is not None:
            self._authenticator.check(plant, question, payload)

    def answer(self, plant: str, question: Question) -> Answer:
        if question.HasField("order"):
            self._control.order(plant, question.order)
        if question.HasField("order") or question.HasField("actuators"):
            return Answer(actuators=self._control.states(plant))
        if question.HasField("alarm_action"):
            self._act_on_alarm(plant, question.alarm_action)
        if question.HasField("alarm_action") or question.HasField("alarms"):
            return Answer(alarms=self._gateway(plant).alarms.listed())
        if question.HasField("set_aside"):
            return Answer(set_aside=self._resubmission.listed(plant))
        if question.HasField("resubmit"):
            return Answer(resubmitted=self._resubmission.resubmit(plant))
        if question.HasField("plant_file"):
            return Answer(plant_file=PlantFile(**self.texts[plant]._asdict()))
        if question.HasField("records"):
            self._store_records(plant, question.records)
        else:
            self._refuse_queried(plant, question.submit)
            self._router.submit(plant, question.submit)
        return Answer()

    def _store_records(self, plant: str, records: Readings) -> None:
        """Send past records to the history. No frame takes them, and they overwrite no reading."""
        admitted, reasons = admit(self.plants[plant], records, wall.now())
        if reasons:
            raise InputError(reasons[0])
        if not self.can_take(plant) or self.outbox.bytes[plant] > _RECORDS_SPOOLED:
            raise FullError("the history has yet to take what was sent before")
        accepted = Accepted(late=admitted.readings, readings=admitted)
        del accepted.readings.readings[:]
        self.emit(plant, accepted)

    def _act_on_alarm(self, plant: str, action: AlarmAction) -> None:
        """Acknowledge or shelve, or raise why not. As a step it is journaled before the answer."""
        if refusal := self._gateway(plant).alarms.refusal(action):
            raise InputError(refusal)
        if self.step(plant, action) is None:
            raise RuntimeError("the gateway failed on an alarm action")
        self.hasten_status()

    def _refuse_queried(self, plant: str, batch: Readings) -> None:
        """Raise InputError if a lab result needs confirming, while its sender is there to ask."""
        for result in batch.lab_results:
            is_usable = not any(result_faults(self.plants[plant], result))
            if is_usable and (query := self._gateway(plant).lab.query(result)):
                raise InputError(
                    f"{query}, so nothing was stored. Check its unit. If it is right, send it "
                    "again with confirmed set, which is --confirm in clearwell lab"
                )

    def receive_other(self, item: Any) -> None:
        if isinstance(item, FailedWrite):
            self._control.note_failure(item)
        elif isinstance(item, Delivery) and item.client_id not in self._intake.links:
            super().receive_other(item)
        elif (self.disk_is_full or self._postponed) and len(self._postponed) < _MOST_POSTPONED:
            self._postponed.append(item)  # unacknowledged, so the broker keeps it and what follows
        else:
            self._take_input(item)

    def _take_input(self, item: Delivery | PolledReadings) -> None:
        if isinstance(item, PolledReadings):
            self._router.take_polled(item)
            return
        self.after_commit(item.acknowledge)
        if not self._intake.take_echo(item):
            self._router.route(item)

    def _resume(self) -> None:
        """Take what came while the disk was full, once it no longer is."""
        if self._postponed and not self.disk_is_full:
            postponed, self._postponed = self._postponed, []
            self._router.is_catching_up = True
            for item in postponed:
                self._take_input(item)
            self._router.is_catching_up = False
            self._intake.fall_behind()


def admit_replay(store: Store, plant: Plant, subject: str, feed: Feed) -> Answer | None:
    """Claim a replay's run name for this feeder, or return the refusal to send to it.

    A replay is refused if its plant file differs from the services', or its name has been used.
    """
    if feed.settings != checkpoint.forecast_fingerprint(plant):
        reason = "the running services have other settings for this plant than this plant file"
    elif read_watermark(store, subject) not in (None, feed.draw):
        reason = "--run: that name has been used; choose a new one"
    else:
        write_watermark(store, subject, feed.draw)
        return None
    return Answer(id=str(feed.draw), refusal=REFUSAL_INVALID, reason=reason)
