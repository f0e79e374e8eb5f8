"""Retraining from the history, after a change of plant file or once readings are back-filled.

It runs in a process of its own, for one plant at a time, and ends in a handover to the services.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime.changes import Change
from clearwell.runtime.checkpoint import state_fingerprint
from clearwell.runtime.live.host import Host
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.training_pb2 import Handover

# Starts a replay of the plant's history with these calibrated values, and yields a function that
# waits for its result. Leaving it ends the replay.
Retrain = Callable[[Plant, Parameters], AbstractContextManager[Callable[[], Handover]]]

# The store's notes: the layout of the services' state, and the steps back-filled since.
_TRAINED, _BACKFILLED = "trained", "backfilled"
_NO_LAYOUT = -1
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 5.0, 1800.0
# A retraining replays the whole history, so it waits until a back-fill is large and has ended.
_BACKFILLED_HORIZONS, _QUIET_SECONDS, _SECONDS_BETWEEN = 3, 10.0, 86400.0

log = logging.getLogger(__name__)


@dataclass
class _Run:
    plant: str
    layout: int
    backfilled: int  # steps, when it began
    supplements: bool
    stack: ExitStack = field(default_factory=ExitStack)
    result: Handover | Exception | None = None


class _Failure(NamedTuple):
    reason: str
    pause: float  # seconds


class Retraining:
    """The queue of a calibrator's plants that must learn from their history again.

    Without `retrain` there is no history to read, and a changed plant starts afresh.
    """

    def __init__(
        self, host: Host, retrain: Retrain | None, parameters_of: Callable[[str], Parameters]
    ) -> None:
        self._host, self._retrain, self._parameters_of = host, retrain, parameters_of
        self._trained: dict[str, int] = host.store.notes(_TRAINED)
        self._backfilled: dict[str, int] = host.store.notes(_BACKFILLED)
        self._changed: set[str] = set()  # the plants whose services wait for a state
        self._not_before: dict[str, float] = {}  # in monotonic seconds
        self._failures: dict[str, _Failure] = {}
        self._run: _Run | None = None
        for plant in host.plants:
            self.review(plant)

    def review(self, plant: str, change: Change | None = None) -> None:
        """See whether a plant that has come or changed has a state that fits its file."""
        layout = self._host.versions[plant].layout
        if change and change.retrains and not change.keeps_forecasting:
            self._set_trained(plant, _NO_LAYOUT)  # even if the change is undone, the state is gone
        elif plant not in self._trained:
            self._set_trained(plant, layout)
        if self._trained[plant] == layout:
            self._changed.discard(plant)
            self._failures.pop(plant, None)
        elif change is None or change.retrains:
            self._changed.add(plant)
            self._not_before.pop(plant, None)

    def note_backfill(self, plant: str, steps: int) -> None:
        """Count steps whose readings came after they had closed."""
        self._set_backfilled(plant, self._backfilled.get(plant, 0) + steps)
        quiet = time.monotonic() + _QUIET_SECONDS
        if plant not in self._changed:
            self._not_before[plant] = max(self._not_before.get(plant, 0.0), quiet)

    def hand_over(self, plant: str, handover: Handover) -> None:
        """Send the services a state that was trained elsewhere. Raise InputError unless it fits."""
        if handover.layout != self._host.versions[plant].layout:
            raise InputError(f"the calibrator has another version of {plant}'s plant file")
        if self._run and self._run.plant == plant:
            self.stop()
        self._finish(plant, handover, self._backfilled.get(plant, 0))

    def note(self, plant: str) -> str | None:
        """Return what is being done for a plant, if anything."""
        if self._run and self._run.plant == plant:
            return "it is being retrained from its history."
        return "it waits its turn to be retrained." if plant in self._changed else None

    def problem(self, plant: str) -> str | None:
        """Return why a plant's last retraining failed, if it did."""
        failure = self._failures.get(plant)
        return failure and f"its retraining failed, and will be tried again: {failure.reason}"

    def turn(self) -> None:
        """Take up the result of the retraining that runs, or begin the next."""
        if run := self._run:
            is_held = run.plant in self._host.plants
            is_wanted = is_held and self._host.versions[run.plant].layout == run.layout
            is_wanted &= (
                not self._next(self._changed) if run.supplements else run.plant in self._changed
            )
            if run.result is None and is_wanted:
                return
            result = run.result
            self.stop()
            if is_wanted and result is not None:
                self._conclude(run, result)
        if plant := self._next(self._changed) or self._next(self._well_backfilled()):
            self._begin(plant)

    def stop(self) -> None:
        """End the retraining that runs, if one does. It stays due."""
        if self._run is not None:
            self._run.stack.close()
            self._host.renew_status(self._run.plant)
            self._run = None

    def _next(self, plants: set[str]) -> str | None:
        now, held = time.monotonic(), self._host.plants
        return min(
            (p for p in plants if p in held and self._not_before.get(p, 0) <= now), default=None
        )

    def _well_backfilled(self) -> set[str]:
        held = self._host.plants if self._retrain else {}
        return {
            name
            for name, steps in self._backfilled.items()
            if name in held and steps >= _BACKFILLED_HORIZONS * held[name].horizon_steps
        }

    def _begin(self, name: str) -> None:
        plant = self._host.plants[name]
        layout, backfilled = state_fingerprint(plant), self._backfilled.get(name, 0)
        run = self._run = _Run(name, layout, backfilled, supplements=name not in self._changed)
        self._host.renew_status(name)
        log.info("began a retraining", extra={"plant": name})
        if self._retrain is None:
            run.result = Handover(layout=layout)
            return

        def wait_for(result: Callable[[], Handover]) -> None:
            try:
                run.result = result()
            except Exception as error:
                run.result = error

        try:
            result = run.stack.enter_context(self._retrain(plant, self._parameters_of(name)))
        except OSError as error:  # such as no memory for another process
            run.result = error
        else:
            threading.Thread(target=wait_for, args=(result,), daemon=True).start()

    def _conclude(self, run: _Run, result: Handover | Exception) -> None:
        if isinstance(result, Exception):
            last = self._failures.get(run.plant)
            pause = min(2 * last.pause, _LONGEST_RETRY_SECONDS) if last else _FIRST_RETRY_SECONDS
            self._failures[run.plant] = _Failure(str(result), pause)
            self._not_before[run.plant] = time.monotonic() + pause
            log.warning("a retraining failed", extra={"plant": run.plant, "reason": str(result)})
            return
        if run.supplements:  # all but the trainer have seen more than a replay can
            result.supplements = True
            for service in set(result.checkpoints) - {"trainer"}:
                del result.checkpoints[service]
            self._not_before[run.plant] = time.monotonic() + _SECONDS_BETWEEN
        self._finish(run.plant, result, run.backfilled)

    def _finish(self, plant: str, handover: Handover, backfilled: int) -> None:
        self._host.emit(plant, handover)
        self._set_trained(plant, handover.layout)
        self._set_backfilled(plant, self._backfilled.get(plant, 0) - backfilled)
        self.review(plant)
        log.info("handed over a retrained state", extra={"plant": plant, "step": handover.step})

    def _set_trained(self, plant: str, layout: int) -> None:
        self._trained[plant] = layout
        self._host.store.set_note(plant, _TRAINED, layout)

    def _set_backfilled(self, plant: str, steps: int) -> None:
        self._backfilled[plant] = steps
        self._host.store.set_note(plant, _BACKFILLED, steps or None)
