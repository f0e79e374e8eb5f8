"""Every stream, declared once."""

from dataclasses import dataclass

from google.protobuf.message import Message

from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import Readings, Tick
from clearwell.v1.training_pb2 import Correction, Example


@dataclass(frozen=True)
class Topic:
    kind: str
    message: type[Message]
    writer: str | None  # a service's name; None for what comes from outside
    readers: tuple[str, ...]

    def path(self, plant: str) -> str:
        return f"clearwell/v1/{plant}/{self.kind}"


TOPICS = (
    Topic("readings", Readings, None, ("gateway",)),
    Topic("tick", Tick, None, ("gateway",)),
    Topic("frame", Frame, "gateway", ("estimator",)),
    Topic("estimate", Estimate, "estimator", ("twin",)),
    Topic("prediction", Prediction, "twin", ("corrector",)),
    Topic("forecast", Forecast, "corrector", ()),
    Topic("example", Example, "corrector", ("trainer",)),
    Topic("correction", Correction, "trainer", ("corrector",)),
)

_BY_TYPE = {topic.message: topic for topic in TOPICS}


def topic_of(message: type[Message]) -> Topic:
    return _BY_TYPE[message]
