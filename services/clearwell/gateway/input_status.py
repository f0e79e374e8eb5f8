"""The problems with each plant's readings that the live gateway reports in its status."""

import time

_SHOWN_SECONDS = 600


class InputStatus:
    """Each plant's input problem: a recent transient one, or else that it has had no reading."""

    def __init__(self) -> None:
        self._transient: dict[str, tuple[float, str]] = {}
        self.unusable: dict[str, str | None] = {}  # by plant, why its readings are of no use
        self.at_most_once: set[str] = set()  # the plants that have published at QoS 0

    def note(self, plant: str, problem: str) -> None:
        """Show a transient problem for ten minutes, so that someone sees it."""
        self._transient[plant] = time.monotonic() + _SHOWN_SECONDS, problem

    def problem_of(self, plant: str) -> str | None:
        """Return the problem to show for a plant, if it has one."""
        until, problem = self._transient.get(plant, (0.0, ""))
        return problem if time.monotonic() < until else self.unusable.get(plant)
