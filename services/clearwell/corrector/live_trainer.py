"""The trainer on the bus."""

from typing import cast

from clearwell.corrector.trainer import Trainer
from clearwell.runtime.changes import Change
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.service import Service
from clearwell.v1.training_pb2 import Handover

_IN_MEMORY = 4  # each holds a year of examples, and is needed only now and then


class LiveTrainer(Host):
    """The trainer's host. It never gives up examples for fewer that were back-filled."""

    stuck_seconds = 1800.0

    def __init__(self, placement: Placement) -> None:
        super().__init__("trainer", Trainer, placement, in_memory=_IN_MEMORY)

    def is_outdated(self, plant: str, layout: int) -> bool:
        # Examples are rare, so a version can come and go between two. A retraining has them all.
        return True

    def successor(self, change: Change, handover: Handover | None) -> Service | None:
        new = cast(Trainer | None, super().successor(change, handover))
        if new is None or handover is None:
            return new
        old = cast(Trainer, self.service_cache.service(change.old.id))
        if handover.supplements:
            if new.examples < old.examples and not change.retrains:  # the history is too short
                return None
            new.hasten()  # the corrector has none of the replay's trainings
        new.version = max(new.version, old.version)
        return new
