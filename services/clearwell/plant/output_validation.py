"""The rules for outputs: each fits its actuator, and nothing else writes where it does."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from clearwell.plant.actuators import Actuator
from clearwell.plant.fields import KeyedError
from clearwell.plant.sources import Source

_Sources = Mapping[str, Source]  # one plant's, by name


class Clash(NamedTuple):
    """An output that collides with another output or with a source, by its plant-file key."""

    plant: str
    key: str
    problem: str
    other: str  # the plant that it collides with, which may be its own


def check_outputs(plant: str, sources: _Sources, actuators: Mapping[str, Actuator]) -> None:
    """Raise KeyedError if one of a plant's outputs does not fit its actuator, or clashes."""
    written_by: dict[str, str] = {}
    for key, source, name in _outputs(sources):
        if (actuator := actuators.get(name)) is None:
            raise KeyedError(key, f"unknown actuator; add [actuators.{name}]")
        if written_by.setdefault(name, key) != key:
            raise KeyedError(key, f"{written_by[name]} writes it too; keep one")
        if problem := source.outputs[name].misfit(actuator) or source.output_conflict(name):
            raise KeyedError(key, problem)
    if found := find_clash({plant: sources}):
        raise KeyedError(found.key, found.problem)


def find_clash(plants: Mapping[str, _Sources]) -> Clash | None:
    """Return an output that shares an address, or whose commands would be taken for readings."""
    subscriptions = [
        (topic_filter, f"sources.{name}", plant)
        for plant, sources in plants.items()
        for name, source in sources.items()
        for topic_filter in source.reads
    ]
    writers: dict[Hashable, tuple[str, str]] = {}
    for plant, sources in plants.items():
        for key, source, actuator in _outputs(sources):
            server, addresses = source.output_addresses(actuator)
            for address in (address for address in addresses if address is not None):
                if writer := writers.get((source.protocol, server, address)):
                    problem = f"{' of '.join(writer)} writes to {address} too"
                    return Clash(plant, key, problem, writer[1])
                writers[source.protocol, server, address] = key, plant
            if topic := source.output_topic(actuator):
                from paho.mqtt.client import topic_matches_sub  # late, as few plants need it

                # Whoever may publish those readings could then give commands, too.
                for topic_filter, reader, other in subscriptions:
                    has_wildcard = "+" in topic_filter or "#" in topic_filter  # paho is slow
                    if topic_filter == topic or (
                        has_wildcard and topic_matches_sub(topic_filter, topic)
                    ):
                        problem = f"{reader} of {other} reads its topic, as {topic_filter}"
                        return Clash(plant, key, problem, other)
    return None


def _outputs(sources: _Sources) -> Iterator[tuple[str, Source, str]]:
    """Yield each output's plant-file key, its source and the name of its actuator."""
    for name, source in sources.items():
        for actuator in source.outputs:
            yield f"sources.{name}.outputs.{actuator}", source, actuator
