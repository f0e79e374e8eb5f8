"""Every topic, declared once. Subscriptions and the broker's access list follow from here.

A topic's subject is a plant's id, or `<plant>/<run>` for a replay on the live bus. A replay has
its own root, which is what keeps it from live state, live history and anything that acts on them.
"""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from google.protobuf.message import Message

from clearwell.plant.fields import IDENTIFIER
from clearwell.v1.alarms_pb2 import Alarm, AlarmAction, Diagnosis
from clearwell.v1.calibration_pb2 import Command, Parameters
from clearwell.v1.control_pb2 import Audit, Order, Plan, Setpoint, Watch
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import Accepted, Feed, Readings, Tick
from clearwell.v1.questions_pb2 import Answer, Question
from clearwell.v1.training_pb2 import Backfill, Correction, Example, Handover

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant

SERVICES = (
    *("gateway", "estimator", "twin", "corrector", "trainer", "calibrator", "controller"),
    *("recorder", "api"),
)
LEARNERS = ("estimator", "twin", "corrector", "trainer", "controller")  # that a retraining renews
REPLAY = "replay"  # the client that feeds a replay and reads its results
PLANT = "plant"  # whatever publishes a plant's readings

_LIVE_ROOT, _REPLAY_ROOT = "clearwell/v1", "clearwell/replay/v1"
_NAME = IDENTIFIER.strip("^$")
_ADDRESS = re.compile(
    rf"(?:{_LIVE_ROOT}/({_NAME})|{_REPLAY_ROOT}/({_NAME}/{_NAME}))/([a-z-]+)(?:/([a-z]+))?"
)


@dataclass(frozen=True, eq=False)
class Topic:
    """One kind of message on the bus, with the services that may write and read it."""

    kind: str
    message: type[Message]
    writers: tuple[str, ...]
    readers: tuple[str, ...]
    in_replays: bool = True
    any_layout: bool = False  # it means the same whichever version of the plant file made it

    @property
    def noun(self) -> str:
        """One of its messages in words, such as "a frame" or "an estimate"."""
        return f"{'an' if self.kind[0] in 'aeiou' else 'a'} {self.kind}"

    def path(self, subject: str) -> str:
        """Return the topic for a subject. `+` and `+/+` give the filters for all of them."""
        return f"{_REPLAY_ROOT if is_replay(subject) else _LIVE_ROOT}/{subject}/{self.kind}"

    def refill_path(self, subject: str, reader: str) -> str:
        """Return the topic on which lost messages are sent again to a reader that lacks them."""
        return f"{self.path(subject)}/{reader}"

    def readers_of(self, subject: str) -> tuple[str, ...]:
        """Return the readers of a subject's messages. Only a replay's go to the replay client."""
        return tuple(name for name in self.readers if name != REPLAY or is_replay(subject))


# Numbered, and kept by the writer until each reader has stored them. Each has one writer.
STREAMS = (
    Topic("feed", Feed, (REPLAY,), ("gateway",)),
    Topic("accepted", Accepted, ("gateway",), ("recorder",)),
    Topic("frame", Frame, ("gateway",), ("estimator", "controller", "recorder", REPLAY)),
    Topic("estimate", Estimate, ("estimator",), ("twin", "recorder", REPLAY)),
    Topic("prediction", Prediction, ("twin",), ("corrector", "calibrator", "recorder", REPLAY)),
    Topic("forecast", Forecast, ("corrector",), ("controller", "recorder", REPLAY)),
    Topic("example", Example, ("corrector",), ("trainer",)),
    Topic("correction", Correction, ("trainer",), ("corrector", "recorder")),
    Topic("parameters", Parameters, ("calibrator",), ("estimator", "recorder"), any_layout=True),
    Topic("setpoint", Setpoint, ("controller",), ("gateway", "recorder", REPLAY), any_layout=True),
    Topic("audit", Audit, ("gateway",), ("recorder",)),
    Topic("diagnosis", Diagnosis, ("estimator",), ("gateway",), any_layout=True),
    Topic("alarm", Alarm, ("gateway",), ("recorder", REPLAY)),
    Topic("backfill", Backfill, ("gateway",), ("calibrator",), in_replays=False, any_layout=True),
    Topic("handover", Handover, ("calibrator",), LEARNERS, in_replays=False),
)

# For live plants only, and delivered as the broker sees fit.
READINGS = Topic("readings", Readings, (PLANT,), ("gateway",))
QUESTIONS = {
    "gateway": Topic("ask-gateway", Question, ("api",), ("gateway",)),
    "twin": Topic("ask-twin", Question, ("api",), ("twin",)),
    "corrector": Topic("ask-corrector", Question, ("api", "twin"), ("corrector",)),
    "calibrator": Topic("ask-calibrator", Question, ("api",), ("calibrator",)),
    "controller": Topic("ask-controller", Question, ("api",), ("controller",)),
}
ANSWER = Topic("answer", Answer, tuple(QUESTIONS), ("api",))

# The gateway's own clock, which nobody may write to from outside.
TICK = Topic("tick", Tick, (), ("gateway",))
WATCH = Topic("watch", Watch, (), ("gateway",))
# These reach their readers only inside a question.
COMMAND = Topic("command", Command, (), ("calibrator",))
ORDER = Topic("order", Order, (), ("gateway",))
ALARM_ACTION = Topic("alarm-action", AlarmAction, (), ("gateway",))
# From the controller's host to the controller, when a solve ends or is late.
PLAN = Topic("plan", Plan, (), ("controller",))
# A Write has no topic. A stream is stored and sent again, which a command to a plant must never be.

_INTERNAL = (TICK, WATCH, COMMAND, ORDER, ALARM_ACTION, PLAN)
_BY_TYPE = {topic.message: topic for topic in (*STREAMS, READINGS, *_INTERNAL)}
_BY_KIND = {t.kind: t for t in (*STREAMS, READINGS, *_INTERNAL, ANSWER, *QUESTIONS.values())}


class Address(NamedTuple):
    """What a topic path names: a plant or a replay, and a kind of message."""

    subject: str
    topic: Topic


def topic_of(message: type[Message]) -> Topic:
    """Return the topic that carries a type of message. Questions and answers are not listed."""
    return _BY_TYPE[message]


def topic_named(kind: str) -> Topic:
    """Return the topic of a kind, such as "frame"."""
    return _BY_KIND[kind]


def address_of(path: str) -> Address | None:
    """Return the subject and topic that a path names, or None if it is not a plant's."""
    match = _ADDRESS.fullmatch(path)
    if match is None or match[3] not in _BY_KIND:
        return None
    return Address(match[1] or match[2], _BY_KIND[match[3]])


def reads(service: str, topic: Topic, plant: "Plant") -> bool:
    """Say whether one of a topic's readers takes it for this plant, and must be waited for."""
    return topic.message is Backfill or serves(service, plant)


def serves(service: str, plant: "Plant") -> bool:
    """Say whether a service follows the plant's steps. Nothing is kept for one that does not."""
    if service == "controller":
        return plant.has_controller
    return service != "calibrator" or plant.recalibrates


def is_replay(subject: str) -> bool:
    """Say whether a subject is a replay's, `<plant>/<run>`."""
    return "/" in subject


def plant_of(subject: str) -> str:
    """Return the id of a subject's plant."""
    return subject.partition("/")[0]


# No plant's id can begin with an underscore.
def echo_path(session: str) -> str:
    """Return the topic on which the gateway sends itself echoes, to find the end of a backlog."""
    return f"{_LIVE_ROOT}/_echo/{session}"


def status_path(service: str) -> str:
    """Return the topic on which a service's replicas publish their status, or heartbeat."""
    return f"{_LIVE_ROOT}/_status/{service}"


def receipts_path(reader: str) -> str:
    """Return the topic on which a reader tells writers what it has stored."""
    return f"{_LIVE_ROOT}/_receipts/{reader}"


STATUS_TOPICS = {status_path(service): service for service in SERVICES}
