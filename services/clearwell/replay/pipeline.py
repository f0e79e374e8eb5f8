"""One plant's services on an in-process bus."""

from collections.abc import Callable

from google.protobuf.message import Message

from clearwell.calibrator.service import Calibrator
from clearwell.controller.service import Controller
from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import Trainer
from clearwell.estimator.service import Estimator
from clearwell.gateway.service import Gateway
from clearwell.plant.plant import Plant
from clearwell.replay.pinned import PinnedCorrector, PinnedEstimator
from clearwell.replay.versions import Versions
from clearwell.runtime import checkpoint
from clearwell.runtime.bus import InProcessBus, M
from clearwell.runtime.past import RememberedPast
from clearwell.runtime.service import Service
from clearwell.twin.service import Twin

# Those that every plant has. The calibrator and the controller join where they have work.
SERVICES = (Gateway, Estimator, Twin, Corrector, Trainer)


class Pipeline:
    def __init__(self, plant: Plant, versions: Versions | None = None) -> None:
        """With `versions`, each training and calibration is taken up when another run did."""
        self._plant = plant
        self._bus = InProcessBus()
        makers: dict[type, Callable[[Plant], Service]] = {make: make for make in SERVICES}
        if versions is not None:
            makers[Corrector] = lambda plant: PinnedCorrector(plant, versions.corrections)
            makers[Estimator] = lambda plant: PinnedEstimator(plant, versions)
        self._services = [make(plant) for make in makers.values()]
        self.calibrator: Calibrator | None = None
        if plant.recalibrates and (versions is None or versions.published is None):
            past = RememberedPast(plant)
            self.calibrator = Calibrator(plant, past)
            self._services += [self.calibrator, past]
        if (controller := Controller(plant)).policy is not None:
            self._services.append(controller)
        for service in self._services:
            self._bus.attach(plant.id, service)

    def listen(self, message: type[M], reader: Callable[[M], None]) -> None:
        self._bus.subscribe(self._plant.id, message, reader)

    def send(self, *messages: Message) -> None:
        """Publish `messages` and return when all that follows from them has been handled."""
        for message in messages:
            self._bus.publish(self._plant.id, message)
        self._bus.drain()

    def snapshot(self) -> dict[str, bytes]:
        """Return each service's checkpoint, by its name."""
        return {s.name: checkpoint.snapshot(self._plant, s) for s in self._services}

    def restore(self, checkpoints: dict[str, bytes]) -> None:
        for service in self._services:
            # Calibration or control may have been off when they were taken.
            if service.name in checkpoints or isinstance(service, SERVICES):
                checkpoint.restore(self._plant, service, checkpoints[service.name])
