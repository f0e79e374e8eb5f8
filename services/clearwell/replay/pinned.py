"""A corrector that takes up each correction when another run did."""

from collections.abc import Mapping

from google.protobuf.message import Message

from clearwell.corrector.service import Corrector
from clearwell.plant.plant import Plant
from clearwell.v1.forecast_pb2 import Forecast, Prediction
from clearwell.v1.training_pb2 import Correction, Example


class PinnedCorrector(Corrector):
    """`versions` gives the correction's version by the time of issue.

    Live, a training ends when it ends. That is the only way in which a live run and a replay of the
    same records differ, so this reproduces the live one exactly.
    """

    def __init__(self, plant: Plant, versions: Mapping[int, int]) -> None:
        super().__init__(plant)
        self._versions = versions
        self._waiting: list[Correction] = []

    def handle(self, message: Message) -> list[Forecast | Example]:
        if isinstance(message, Correction):
            self._waiting.append(message)
            return []
        if isinstance(message, Prediction):
            wanted = self._versions.get(message.frame.time.seconds)
            while self._waiting and (wanted is None or self._waiting[0].version <= wanted):
                super().handle(self._waiting.pop(0))
        return super().handle(message)
