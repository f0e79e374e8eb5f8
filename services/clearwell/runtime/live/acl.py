"""The broker's access list, from the topic table: each user may touch only its own topics."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product, zip_longest

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime import topics
from clearwell.runtime.topics import PLANT, REPLAY, SERVICES, STREAMS

_VIEWER = "viewer"  # for other systems that only want the forecasts
USERS = (*SERVICES, REPLAY, PLANT, _VIEWER)

_Rule = tuple[str, str, str]  # user, access, topic filter


def user_of(plant: Plant) -> str:
    """Return the name of the broker user that may publish for this plant alone."""
    return f"{PLANT}-{plant.id}"


def mosquitto_acl(plants: Iterable[Plant]) -> str:
    """Return the text of Mosquitto's access control list, for the services and these plants."""
    plants = sorted(plants, key=user_of)
    # Mosquitto searches a user's lines in order, so the fleet's many come last.
    rules = [*sorted({*_stream_rules(), *_other_rules()}), *sorted({*_source_rules(plants)})]
    by_user: dict[str, list[str]] = {user: [] for user in (*USERS, *map(user_of, plants))}
    for user, access, path in rules:
        by_user[user].append(f"topic {access} {path}")
    lines = ["# Written by `clearwell acl`. What is not listed is denied, but to a bridge."]
    for user, own in by_user.items():
        lines += ["", f"user {user}", *own]
    return "\n".join([*lines, ""])


def mosquitto_bridge(plants: Iterable[Plant]) -> str:
    """Return the `topic` lines of a bridge from Clearwell's broker to these plants' own."""
    lines = [
        "# Written by `clearwell acl --bridge`. No access list binds a bridge: add no wider topic."
    ]
    for plant in plants:
        reads = [path for source in plant.sources.values() for path in source.reads]
        # Commands go at QoS 0, so that the bridge never keeps one for later.
        writes = [path for source in plant.sources.values() for path in source.writes]
        inward = reads if plant.sources else [topics.READINGS.path(plant.id)]
        for paths, way in ((inward, "in 1"), (writes, "out 0")):
            for path in paths:
                # Mosquitto 2.0 splits its configuration at every space.
                levels = ["+" if " " in level else level for level in path.split("/")]
                if levels[0] == "+":
                    raise InputError(f"{plant.id}: no bridge can name {path!r}; drop the space")
                if " " in path:
                    lines.append(f"# Wider than {path}, for a bridge's topic can hold no space.")
                lines.append(f"topic {'/'.join(levels)} {way}")
    return "\n".join([*dict.fromkeys(lines), ""])


def shared_topics(plants: Iterable[Plant]) -> dict[str, tuple[str, str]]:
    """Return, by plant, a topic of its own that another plant's user may write, and that user."""
    readers: defaultdict[str, list[Plant]] = defaultdict(list)
    for plant in plants:
        for path in {path for source in plant.sources.values() for path in source.reads}:
            readers[path].append(plant)
    # Filters that overlap agree in every level before the first wildcard of either.
    by_prefix: defaultdict[str, list[str]] = defaultdict(list)
    for path in readers:
        by_prefix[re.split(r"/[+#]", path)[0]].append(path)
    shared: dict[str, tuple[str, str]] = {}
    for path, own in readers.items():
        levels = path.split("/")
        prefixes = ("/".join(levels[:count]) for count in range(1, len(levels) + 1))
        for other in (o for prefix in prefixes for o in by_prefix.get(prefix, ())):
            if _overlap(levels, other.split("/")):
                for one, two in product(own, readers[other][:2]):
                    if one is not two:
                        shared |= {one.id: (path, user_of(two)), two.id: (other, user_of(one))}
    return shared


def _overlap(first: list[str], second: list[str]) -> bool:
    """Say whether some topic matches both of two filters, which are given as their levels."""
    for one, other in zip_longest(first, second):
        if "#" in (one, other):
            return True
        if None in (one, other) or not (one == other or "+" in (one, other)):
            return False
    return True


def _stream_rules() -> Iterator[_Rule]:
    for topic in STREAMS:
        (writer,) = topic.writers
        for subject in ["+"] * (writer != REPLAY) + ["+/+"] * topic.in_replays:
            yield writer, "write", topic.path(subject)
            for reader in topic.readers_of(subject):
                yield reader, "read", topic.path(subject)
                yield writer, "write", topic.refill_path(subject, reader)
                yield reader, "read", topic.refill_path(subject, reader)
                yield reader, "write", topics.receipts_path(reader)
                yield writer, "read", topics.receipts_path(reader)


def _other_rules() -> Iterator[_Rule]:
    for topic in (topics.READINGS, topics.ANSWER, *topics.QUESTIONS.values()):
        yield from ((user, "write", topic.path("+")) for user in topic.writers)
        yield from ((user, "read", topic.path("+")) for user in topic.readers)
    for service in SERVICES:
        yield service, "write", topics.status_path(service)
        for user in (service, "api", "recorder"):
            yield user, "read", topics.status_path(service)
    yield from (("gateway", access, topics.echo_path("+")) for access in ("read", "write"))
    yield "gateway", "write", topics.ANSWER.path("+/+")  # to refuse a replay
    yield REPLAY, "read", topics.ANSWER.path("+/+")
    forecasts = topics.topic_named("forecast").path("+")
    yield from ((user, "read", forecasts) for user in ("api", _VIEWER))


def _source_rules(plants: Iterable[Plant]) -> Iterator[_Rule]:
    for plant in plants:
        own = user_of(plant)
        yield own, "write", topics.READINGS.path(plant.id)
        for source in plant.sources.values():
            for path in source.reads:
                yield from ((own, "write", path), (PLANT, "write", path), ("gateway", "read", path))
            for path in source.writes:
                yield from ((own, "read", path), (PLANT, "read", path), ("gateway", "write", path))
