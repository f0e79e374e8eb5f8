"""One plant's services on an in-process bus."""

from collections.abc import Callable, Mapping

from google.protobuf.message import Message

from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import Trainer
from clearwell.estimator.service import Estimator
from clearwell.gateway.service import Gateway
from clearwell.plant.plant import Plant
from clearwell.replay.pinned import PinnedCorrector
from clearwell.runtime import checkpoint
from clearwell.runtime.bus import InProcessBus, M
from clearwell.runtime.service import Service
from clearwell.twin.service import Twin

SERVICES = (Gateway, Estimator, Twin, Corrector, Trainer)


class Pipeline:
    def __init__(self, plant: Plant, versions: Mapping[int, int] | None = None) -> None:
        """With `versions`, corrections come into use when they did in another run."""
        self._plant = plant
        self._bus = InProcessBus()
        self._services: list[Service] = [
            PinnedCorrector(plant, versions) if make is Corrector and versions else make(plant)
            for make in SERVICES
        ]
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
            checkpoint.restore(self._plant, service, checkpoints[service.name])
