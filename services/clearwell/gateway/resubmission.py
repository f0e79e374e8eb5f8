"""The inputs that the gateway has set aside: listing them, and trying them again."""

import time
from collections.abc import Iterator

from clearwell.gateway.admission import admit, count_items
from clearwell.gateway.intake import Intake
from clearwell.gateway.routing import decode
from clearwell.gateway.sources.factory import subscribers
from clearwell.runtime import wall
from clearwell.runtime.live.dead_letters import DeadLetter
from clearwell.runtime.live.host import FullError, Host
from clearwell.v1.inputs_pb2 import Readings, SetAside

_MOST_LISTED, _SAMPLE_BYTES = 100, 200
_WORKING_SECONDS = 2.0  # at a time, while the other plants wait


class Resubmission:
    """The way from the dead letter log back to a plant's gateway service."""

    def __init__(self, host: Host, intake: Intake) -> None:
        self._host, self._intake = host, intake

    def listed(self, plant: str) -> list[SetAside]:
        """Return what has been set aside for a plant and not taken since, by reason."""
        groups: dict[str, SetAside] = {}
        for letter in self._letters(plant):
            at = wall.timestamp(letter.time)
            group = groups.pop(letter.reason, None) or SetAside(first=at)
            group.MergeFrom(SetAside(cause=letter.cause, reason=letter.reason))
            group.count, group.sample = group.count + 1, letter.payload[:_SAMPLE_BYTES]
            group.last.CopyFrom(at)
            groups[letter.reason] = group
        return list(reversed(groups.values()))[:_MOST_LISTED]

    def resubmit(self, plant: str) -> int:
        """Try a plant's inputs again, each as of its arrival, and return how many were taken."""
        if not self._host.can_take(plant):
            raise FullError("the plant's spool, or the disk, is full")
        taken: list[DeadLetter] = []
        deadline = time.monotonic() + _WORKING_SECONDS
        for letter in self._letters(plant):
            if not self._host.can_take(plant) or (taken and time.monotonic() > deadline):
                break
            if letter.topic and self._retry(plant, letter):
                taken.append(letter)
        self._host.after_commit(lambda: self._host.dead_letters.settle(plant, taken))
        return len(taken)

    def _letters(self, plant: str) -> Iterator[DeadLetter]:
        """Yield the plant's own, and those that no source read then and one of its does now."""
        for letter in self._host.dead_letters.unsettled(plant):
            if letter.subject == plant or self._sources(plant, letter.topic):
                yield letter

    def _sources(self, plant: str, topic: str) -> list[str | None]:
        readers = self._intake.readers(self._intake.link_of(plant).client_id, topic)
        return [source for name, source in readers if name == plant]

    def _retry(self, plant: str, letter: DeadLetter) -> bool:
        """Hand on what can now be used of an input, and say whether that is all of it."""
        # New adapters, since the running ones would take an old message for the present state.
        batch, adapters, is_whole = Readings(), subscribers(self._host.plants[plant]), True
        try:
            for source in self._sources(plant, letter.topic):
                adapter = adapters[source] if source else None
                part, received = decode(adapter, letter.topic, letter.payload, letter.received)
                batch.MergeFrom(part)
                is_whole &= not received.left_out
        except Exception:  # as it did the first time
            return False
        admitted, reasons = admit(self._host.plants[plant], batch, letter.received)
        if not count_items(admitted):
            return False
        return self._host.step(plant, admitted) is not None and is_whole and not reasons
