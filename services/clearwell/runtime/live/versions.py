"""Which version of each plant's file a service works with, while it moves to a new one.

Most changes take effect at once. After one that needs another state, the gateway makes frames by
the new file, and the services behind it go on with the old until the calibrator hands them a
retrained state. The estimator takes that up at its next frame, and each later service at the first
message that follows from it, so that every step has one forecast.
"""

import json
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from clearwell.errors import InputError
from clearwell.plant.fleet import PlantText
from clearwell.plant.plant import Plant
from clearwell.runtime.changes import Change
from clearwell.runtime.checkpoint import state_fingerprint
from clearwell.runtime.live.store import Store
from clearwell.v1.training_pb2 import Handover

_IN_USE, _STAGED = "plant file", "handover"  # the store's notes
_REMEMBERED = 4  # earlier versions


@dataclass
class Versions:
    """One plant's versions, as one service knows them. A layout is a state's fingerprint."""

    plant: Plant  # in use
    layout: int
    former: list[int] = field(default_factory=list)  # the layouts that were in use before
    # From the one in use to each later one that has been filed, by layout. The last is the newest.
    pending: dict[int, Change] = field(default_factory=dict)
    staged: tuple[int, int] | None = (
        None  # the layout and step of a state that has been handed over
    )
    waiting: tuple[int, float] | None = None  # a layout that cannot be taken yet, and since when

    def has_waited(self, layout: int, seconds: float) -> bool:
        """Say whether messages of this layout were first offered so long ago."""
        if self.waiting is None or self.waiting[0] != layout:
            self.waiting = layout, time.monotonic()
        return time.monotonic() - self.waiting[1] >= seconds

    def file(self, change: Change) -> None:
        """Note a version that must wait for its state."""
        layout = state_fingerprint(change.new)
        earlier = [item for item in self.pending.items() if item[0] != layout][-_REMEMBERED:]
        self.pending = dict([*earlier, (layout, change)])


class VersionStore:
    """Each plant's `Versions`. What a restart needs of them is committed with the state."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._plants: dict[str, Versions] = {}

    def __getitem__(self, plant: str) -> Versions:
        return self._plants[plant]

    def open(self, filed: Plant, text: PlantText | None) -> Plant:
        """Begin to follow a plant, and return the version that its stored state belongs to."""
        plant, saved = filed, json.loads(self._store.note(filed.id, _IN_USE) or "{}")
        if text and saved and (before := PlantText(*saved["text"])) != text:
            with suppress(InputError):
                plant = before.plant("the last plant file")
        versions = Versions(plant, state_fingerprint(plant), saved.get("former", []))
        self._plants[filed.id] = versions
        if staged := self.staged(filed.id):
            versions.staged = staged.layout, staged.step
        if not saved:
            self._save(versions, text)
        return plant

    def close(self, plant: str) -> None:
        """Stop following a plant. The store is not touched."""
        del self._plants[plant]

    def use(self, plant: Plant, text: PlantText | None) -> None:
        """Put a version into use."""
        versions, layout = self._plants[plant.id], state_fingerprint(plant)
        left = [*versions.former, *versions.pending, versions.layout]
        versions.former = [earlier for earlier in left if earlier != layout][-_REMEMBERED:]
        # After a change has been undone, frames that were made meanwhile may still be on their way.
        undone = versions.pending.items() if layout == versions.layout else ()
        versions.pending = {key: Change(plant, change.new) for key, change in undone}
        versions.plant, versions.layout, versions.waiting = plant, layout, None
        self._save(versions, text)

    def stage(self, plant: str, handover: Handover | None) -> None:
        """Keep a state that has been handed over until it is due, or with None drop it."""
        self._plants[plant].staged = (handover.layout, handover.step) if handover else None
        self._store.set_note(plant, _STAGED, handover.SerializeToString() if handover else None)

    def staged(self, plant: str) -> Handover | None:
        """Return the state that has been handed over and is not yet in use, if any."""
        saved = self._store.note(plant, _STAGED)
        return None if saved is None else Handover.FromString(saved)

    def _save(self, versions: Versions, text: PlantText | None) -> None:
        if text is not None:
            note: dict[str, Any] = {"text": text, "former": versions.former}
            self._store.set_note(versions.plant.id, _IN_USE, json.dumps(note))


def forget_versions(store: Store, plant: str) -> None:
    """Drop what is noted of a plant's state, when that is replaced from outside."""
    store.write(plant, "DELETE FROM notes WHERE subject = ?")
