"""The plants that the API serves, and the errors in the fleet's files."""

import time
from contextlib import suppress

from clearwell.api.exchange import Exchange
from clearwell.api.interceptor import Refused
from clearwell.errors import InputError
from clearwell.plant.fleet import Fleet, PlantText
from clearwell.plant.plant import Plant
from clearwell.runtime.live.acl import shared_topics
from clearwell.v1.questions_pb2 import Question

_ANSWER_SECONDS = 2.0


class Directory:
    """The API's plants. `plants` is changed in place, on the event loop alone.

    An API that starts with no saved files cannot read a plant whose file is wrong. It borrows the
    gateway's last good one, or nobody could take that plant out of automatic.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.plants = dict(fleet.plants)
        self.fleet = fleet
        self.newest = fleet  # which any thread may set
        self._shared_topics = shared_topics(fleet.plants.values())

    def notes(self, plant: str) -> list[str]:
        """Return what the other plant files mean for this plant."""
        if plant not in self._shared_topics:
            return []
        return ["{1} may publish on its topic {0} too.".format(*self._shared_topics[plant])]

    async def refresh(self, exchange: Exchange) -> None:
        """Take up the newest fleet, and the gateways' plants whose files it could not read."""
        has_changed = self.fleet is not self.newest
        if has_changed:
            self.fleet = self.newest
            self.plants.update(self.fleet.plants)
            self._shared_topics = shared_topics(self.fleet.plants.values())
        is_incomplete = any(not error.plant for error in self.fleet.errors)
        if not (has_changed or is_incomplete):
            return
        held = exchange.registry.plants_of("gateway", time.monotonic()) if is_incomplete else set()
        for name in self.plants.keys() - self.fleet.plants.keys() - held:
            del self.plants[name]
            exchange.forget(name)
        for name in held - self.plants.keys():
            with suppress(Refused, InputError):
                self.plants[name] = await _borrowed(exchange, name)


async def _borrowed(exchange: Exchange, plant: str) -> Plant:
    answer = await exchange.ask(plant, Question(plant_file=True), _ANSWER_SECONDS, "gateway")
    file = answer.plant_file
    parameters = file.parameters if file.HasField("parameters") else None
    return PlantText(file.text, parameters).plant("the gateway's plant file")
