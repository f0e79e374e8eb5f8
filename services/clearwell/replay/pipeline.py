"""One plant's services on an in-process bus, optionally pinned to another run's versions."""

from collections.abc import Callable, Iterable, Mapping
from math import inf

from google.protobuf.message import Message

from clearwell.calibrator.service import Calibrator
from clearwell.controller.service import Controller
from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import Trainer
from clearwell.errors import InputError
from clearwell.estimator.service import Estimator
from clearwell.gateway.service import Gateway
from clearwell.plant.plant import Plant
from clearwell.replay.compare import Versions
from clearwell.runtime import checkpoint
from clearwell.runtime.bus import InProcessBus, M
from clearwell.runtime.history_reader import InMemoryHistory
from clearwell.runtime.service import Service
from clearwell.twin.service import TwinService
from clearwell.v1.alarms_pb2 import Diagnosis
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.control_pb2 import Order
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.training_pb2 import Correction, Example

# The services of every plant. The calibrator and the controller join where they have work.
SERVICES = (Gateway, Estimator, TwinService, Corrector, Trainer)


class Pipeline:
    """A plant's services, connected by an in-process bus.

    With `versions`, each training and calibration is taken up when another run did. No
    correction is trained before the step `first_training`, and no model refitted unless it
    `calibrates`.
    """

    def __init__(
        self,
        plant: Plant,
        versions: Versions | None = None,
        services: Iterable[Callable[[Plant], Service]] = SERVICES,
        first_training: float = -inf,
        calibrates: bool = True,
    ) -> None:
        self._plant = plant
        self._bus = InProcessBus()
        factories: dict[object, Callable[[Plant], Service]] = {make: make for make in services}
        if Trainer in factories:
            factories[Trainer] = lambda plant: Trainer(plant, first_training)
        if versions is not None:
            factories[Corrector] = lambda plant: PinnedCorrector(plant, versions.corrections)
            factories[Estimator] = lambda plant: PinnedEstimator(plant, versions)
        self._services = [make(plant) for make in factories.values()]
        self.calibrator: Calibrator | None = None
        is_fitted = Estimator in factories and (versions is None or versions.published is None)
        if plant.recalibrates and is_fitted and calibrates:
            history = InMemoryHistory(plant)
            self.calibrator = Calibrator(plant, history)
            self._services += [self.calibrator, history]
        if (controller := Controller(plant)).policy is not None:
            self._services.append(controller)
        for service in self._services:
            self._bus.attach(plant.id, service)

    def listen(self, message: type[M], reader: Callable[[M], None]) -> None:
        """Call `reader` with every message of this type."""
        self._bus.subscribe(self._plant.id, message, reader)

    def send(self, *messages: Message) -> None:
        """Publish `messages` and return when all that follows from them has been handled."""
        for message in messages:
            self._bus.publish(self._plant.id, message)
        self._bus.drain()

    def order(self, order: Order) -> None:
        """Give the gateway an operator's order, which no topic carries."""
        for service in self._services:
            if isinstance(service, Gateway):
                self.send(*service.handle(order))

    def forget_alarms(self) -> None:
        """Drop every alarm, and keep what the checks have learned.

        One whose condition still holds is raised anew at the next step.
        """
        for service in self._services:
            if isinstance(service, Gateway):
                service.alarms.alarms.clear()
                service.alarms.since.clear()

    def snapshot(self) -> dict[str, bytes]:
        """Return each service's checkpoint, by its name."""
        return {s.name: checkpoint.snapshot(self._plant, s) for s in self._services}

    def restore(self, checkpoints: dict[str, bytes]) -> None:
        """Put each service back in the state that `snapshot` returned."""
        for service in self._services:
            # Calibration or control may have been off when they were taken.
            if service.name in checkpoints or isinstance(service, SERVICES):
                checkpoint.restore(self._plant, service, checkpoints[service.name])


class PinnedEstimator(Estimator):
    """An estimator that follows another run's calibrations, with their pins and rollbacks."""

    def __init__(self, plant: Plant, versions: Versions) -> None:
        super().__init__(plant)
        self._versions = versions.parameters
        self._known = [Parameters(), *(versions.published or ())]

    def handle(self, message: Message) -> list[Estimate | Diagnosis]:
        if isinstance(message, Parameters):
            self._known.append(message)
            return []
        if isinstance(message, Frame):
            wanted = self._versions.get(message.time.seconds, self.parameters.version)
            if wanted != self.parameters.version:
                # The newest, since a calibrator that lost its state may have used a number twice.
                known = [p for p in self._known if p.version == wanted and p.step < message.step]
                if not known:
                    raise InputError(
                        f"the other run used parameter version {wanted}, and this one has not made "
                        "it by then; give it the same plant file and records"
                    )
                self.parameters = known[-1]
        return super().handle(message)


class PinnedCorrector(Corrector):
    """A corrector that takes up each training when another run did.

    `versions` gives the correction's version by the time of issue. Live, a training ends when it
    ends. But for that and the calibrations, a live run and a replay of its records do not differ.
    """

    def __init__(self, plant: Plant, versions: Mapping[int, int]) -> None:
        super().__init__(plant)
        self._versions = versions
        self._waiting: list[Correction] = []

    def handle(self, message: Message) -> list[Forecast | Example]:
        if isinstance(message, Correction):
            self._waiting.append(message)
            return []
        if isinstance(message, Prediction):
            wanted = self._versions.get(message.frame.time.seconds)
            while self._waiting and (wanted is None or self._waiting[0].version <= wanted):
                super().handle(self._waiting.pop(0))
        return super().handle(message)
