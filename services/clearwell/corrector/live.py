"""The corrector on the bus. It has no clock, so its host says when a forecast has grown old."""

from collections.abc import Sequence

from google.protobuf.message import Message

from clearwell.corrector.service import Corrector
from clearwell.runtime import wall
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.service import TooEarlyError
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.questions_pb2 import Answer, Question

_SLACK_SECONDS = 180  # beyond one step and the gateway's wait: pacing, a restart, a clock change


class LiveCorrector(Host):
    def __init__(self, placement: Placement, wait: float) -> None:
        super().__init__("corrector", Corrector, placement)
        self._wait, self._started = wait, wall.now()
        self._newest: dict[str, tuple[int, bool]] = {}  # when issued, and whether it had a value

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        outputs = super().step(subject, message)
        for output in outputs or ():
            if isinstance(output, Forecast) and subject in self.plants:
                self._newest[subject] = output.issued.seconds, output.HasField("value")
        return outputs

    def answer(self, plant: str, question: Question) -> Answer | Question:
        reply = super().answer(plant, question)
        if isinstance(reply, Answer) and (old := self._age(plant, reply.forecast.issued.seconds)):
            raise TooEarlyError(old)
        return reply

    def plant_problem(self, plant: str) -> str | None:
        issued, has_value = self._newest.get(plant, (self._started, True))
        blank = None if has_value else "there is nothing to forecast from"
        return super().plant_problem(plant) or self._age(plant, issued) or blank

    def _age(self, plant: str, issued: float) -> str | None:
        clock = self.plants[plant].clock
        next_due = clock.end(clock.index(issued) + 1) + self._wait
        if wall.now() <= next_due + _SLACK_SECONDS:
            return None
        return f"no forecast has been issued since {clock.local(issued):%Y-%m-%d %H:%M %Z}"
