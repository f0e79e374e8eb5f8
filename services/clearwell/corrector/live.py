"""The corrector on the bus. It has no clock, so its host says when a forecast is overdue."""

from collections.abc import Sequence

from google.protobuf.message import Message

from clearwell.corrector.service import Corrector
from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.liveness import overdue
from clearwell.runtime.service import TooEarlyError
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.questions_pb2 import Answer, Question


class LiveCorrector(Host):
    """The corrector's host. `wait` is the gateway's wait for late readings, in seconds."""

    def __init__(self, placement: Placement, wait: float) -> None:
        super().__init__("corrector", Corrector, placement)
        self._wait, self._started = wait, wall.now()
        self._newest: dict[str, tuple[int, bool]] = {}  # when issued, and whether it had a value

    def add_plant(self, plant: Plant) -> None:
        super().add_plant(plant)
        self._newest[plant.id] = int(wall.now()), True

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        outputs = super().step(subject, message)
        for output in outputs or ():
            if isinstance(output, Forecast) and subject in self.plants:
                self._newest[subject] = output.issued.seconds, output.HasField("value")
        return outputs

    def answer(self, plant: str, question: Question) -> Answer | Question:
        reply = super().answer(plant, question)
        problem = isinstance(reply, Answer) and self._overdue(plant, reply.forecast.issued.seconds)
        if problem:
            raise TooEarlyError(problem)
        return reply

    def plant_problem(self, plant: str) -> str | None:
        issued, has_value = self._newest.get(plant, (self._started, True))
        blank = None if has_value else "there is nothing to forecast from"
        return super().plant_problem(plant) or self._overdue(plant, issued) or blank

    def _overdue(self, plant: str, issued: float) -> str | None:
        return overdue(self.plants[plant].clock, issued, self._wait, "no forecast has been issued")
