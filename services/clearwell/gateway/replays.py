"""Which replays the live gateway runs: none that would be something other than what was meant."""

from clearwell.gateway.marks import read_mark, write_mark
from clearwell.plant.plant import Plant
from clearwell.runtime import checkpoint
from clearwell.runtime.live.store import Store
from clearwell.v1.inputs_pb2 import Feed
from clearwell.v1.questions_pb2 import REFUSAL_INVALID, Answer


def admit_replay(store: Store, plant: Plant, subject: str, feed: Feed) -> Answer | None:
    """Claim the run's name for this feeder, or return the refusal to send to it."""
    if feed.settings != checkpoint.behaviour(plant):
        reason = "the running services have other settings for this plant than this plant file"
    elif read_mark(store, subject) not in (None, feed.draw):
        reason = "--run: that name has been used; choose a new one"
    else:
        write_mark(store, subject, feed.draw)
        return None
    return Answer(id=str(feed.draw), refusal=REFUSAL_INVALID, reason=reason)
