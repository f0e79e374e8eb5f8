"""The gateway's own check that an order has come from the API, and has come for the first time."""

import logging

from clearwell.runtime import wall
from clearwell.runtime.live.host import RepeatError
from clearwell.runtime.service import TooEarlyError
from clearwell.runtime.signatures import is_signed
from clearwell.v1.questions_pb2 import Question

_HARMLESS = ("actuators", "alarms")  # they change nothing, and say what a heartbeat does
_UNSIGNED = (
    "the gateway cannot tell that this came from the API; give both the same token, and upgrade "
    "the API no later than the gateway"
)

log = logging.getLogger(__name__)


class Authenticator:
    """Checks questions against the API's token."""

    def __init__(self, token: str) -> None:
        self._token = token
        self._answered: dict[str, float] = {}  # the deadline of each, by its id

    def check(self, plant: str, question: Question, payload: bytes) -> None:
        """Raise why a question, whose bytes are `payload`, is not to be obeyed."""
        if question.WhichOneof("about") in _HARMLESS:
            return
        if not is_signed(payload, plant, self._token):
            log.warning("refused a question that the API had not signed", extra={"plant": plant})
            raise TooEarlyError(_UNSIGNED)
        now = wall.now()
        self._answered = {id_: until for id_, until in self._answered.items() if until > now}
        if question.id in self._answered:  # whoever can read the topic could send it again
            raise RepeatError
        self._answered[question.id] = wall.seconds(question.deadline)
