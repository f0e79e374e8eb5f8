"""The adapter for JSON over MQTT. It finds fields and reads times in what anyone may have sent."""

import json
from datetime import datetime
from math import inf
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from paho.mqtt.matcher import MQTTMatcher

from clearwell.gateway.sources.base import (
    MalformedError,
    MqttAdapter,
    Received,
    ZeroOrderHold,
    as_number,
    is_plausible_time,
    make_reading,
    summarise_faults,
)
from clearwell.plant.clock import Clock
from clearwell.plant.sources import JsonSource
from clearwell.v1.control_pb2 import Write

_ABSENT = object()  # unlike None, which is JSON's null
_NEAR_ARRIVAL = 15 * 60  # seconds
_MAX_ROWS = 20_000  # every plant waits while one message is read
_MAX_AHEAD = 60  # seconds; a value from further in the future is not held
_SILENT = "nothing has come within max_silence, so no value is held; is its heartbeat set?"


class _Tag(NamedTuple):
    """The paths of a signal's value, time and quality, with the source's defaults filled in."""

    signal: str
    field: str | None
    time: str | None
    quality: str | None


class _Sample(NamedTuple):
    signal: str
    time: float
    value: float | None


class JsonAdapter(MqttAdapter):
    """The decoder of one JSON source's messages, and the encoder of its commands."""

    def __init__(self, source: JsonSource, clock: Clock) -> None:
        self.dates_by_arrival = not all(tag.time or source.time for tag in source.tags.values())
        self._outputs = source.outputs
        self._zone = clock.zone
        self._good = {_quality_code(value) for value in source.good}
        self._hold_seconds = source.hold.total_seconds() if source.hold else None
        self._held = ZeroOrderHold(clock, source.max_silence.total_seconds())
        self.holds = source.hold is not None
        self._newest: dict[str, float] = {}
        self._last_sample, self._usual_seconds = 0.0, 2 * clock.step
        self._unseen = set(source.tags)
        self._faults: dict[str, str] = {}
        by_topic: dict[str, list[_Tag]] = {topic: [] for topic in source.reads}
        for signal, section in source.tags.items():
            tag = _Tag(signal, None, None, None)
            if section.field:
                time, quality = section.time or source.time, section.quality or source.quality
                tag = _Tag(signal, section.field, time, quality)
            for topic in section.topic or source.topic:
                by_topic[topic].append(tag)
        self._tags: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, tags in by_topic.items():
            self._tags[topic] = tags

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> Received:
        if not retained:
            self._held.hear(now)
            self.problem = summarise_faults(self._faults)
        matched = dict.fromkeys(tag for tags in self._tags.iter_match(topic) for tag in tags)
        # A retained message is of unknown age unless it says. An empty one only deletes another.
        tags = [tag for tag in matched if tag.time or not retained]
        if not tags or not payload:
            return Received()
        try:
            samples, left_out = self._read(_parse(payload), tags, now)
        except MalformedError as error:
            for tag in tags:
                self._held.drop(tag.signal)  # the message may have reported a change
                self._faults[tag.signal] = str(error)
            raise
        finally:
            self.problem = summarise_faults(self._faults)
        if self._hold_seconds:
            if retained and samples:  # it shows only that its publisher was alive when it was sent
                sent = min(max(sample.time for sample in samples), now)
                if now - sent < self._held.silence(now):
                    self._held.hear(sent)
            for sample in samples:
                self._hold_sample(sample, self._hold_seconds, now)
        return Received([make_reading(*sample) for sample in samples], left_out=left_out)

    def poll(self, now: float) -> Received:
        if self._newest and self._held.silence(now) > self._held.max_silence:
            self.problem = _SILENT
        return Received(self._held.due(now))

    def reset(self) -> None:
        self._held.clear()

    def encode(self, write: Write, raw: float) -> tuple[str, bytes]:
        message = {
            "id": write.id,
            "value": raw,
            "issued": write.issued.ToMilliseconds(),
            "expires": write.expires.ToMilliseconds(),
        }
        if write.HasField("heartbeat"):
            message["heartbeat"] = write.heartbeat
        return self._outputs[write.actuator].topic, json.dumps(message).encode()

    def _read(self, document: object, tags: list[_Tag], now: float) -> tuple[list[_Sample], str]:
        """Return a message's samples, and why the message should be kept, if it should."""
        rows = document if isinstance(document, list) else [document]
        if len(rows) > _MAX_ROWS:
            raise MalformedError(f"an array may have {_MAX_ROWS:,} rows at most")
        if len(rows) > 1 and not all(tag.time for tag in tags):
            raise MalformedError("an array needs a time in each row; set time in the plant file")
        samples: list[_Sample] = []
        errors: list[str] = []
        for row in rows:
            # One bad row must not cost the rest of a backlog.
            try:
                samples += self._read_row(row, tags, now)
            except MalformedError as error:
                errors.append(str(error))
        if errors and not samples:
            raise MalformedError(errors[0])
        self._note_faults(tags, errors)
        if errors:
            return samples, f"rows were left out, because {errors[0]}"
        if samples or not self._last_sample:
            self._last_sample = now
        if not samples and (self._is_overdue(now) or len(rows) > 1):
            return [], f"the message has none of the fields, such as {tags[0].field}"
        return samples, ""

    def _is_overdue(self, now: float) -> bool:
        # A topic may carry messages about other things too, but not only those for long.
        return not self.holds and now - self._last_sample > self._usual_seconds

    def _note_faults(self, tags: list[_Tag], errors: list[str]) -> None:
        for tag in tags:
            if errors:
                self._faults[tag.signal] = f"rows left out: {len(errors)}, because {errors[0]}"
            elif tag.signal in self._unseen:
                self._faults[tag.signal] = f"no message has had the field {tag.field}"

    def _read_row(self, row: object, tags: list[_Tag], now: float) -> list[_Sample]:
        if not isinstance(row, dict) and all(tag.field for tag in tags):
            raise MalformedError("the message is not a JSON object or an array of them")
        samples = []
        times: dict[str | None, float] = {None: now}
        for tag in tags:
            content = _find(row, tag.field) if tag.field else row
            if content is _ABSENT:
                continue
            if tag.time and tag.time not in times:
                times[tag.time] = _read_time(_find(row, tag.time), self._zone, now)
            samples.append(
                _Sample(tag.signal, times[tag.time], self._checked_value(tag, row, content))
            )
        return samples

    def _checked_value(self, tag: _Tag, row: object, content: object) -> float | None:
        """Return a field's number, or None if it has none or its quality is bad. Note any fault."""
        self._unseen.discard(tag.signal)
        self._faults.pop(tag.signal, None)
        if tag.quality and _quality_code(_find(row, tag.quality)) not in self._good:
            self._faults[tag.signal] = f"the field {tag.quality} is missing or not good"
            return None
        value = as_number(content, tag.signal in self.switches)
        if value is None and content is not None:
            self._faults[tag.signal] = "the value is not a number"
        return value

    def _hold_sample(self, sample: _Sample, seconds: float, now: float) -> None:
        signal, time, value = sample
        if time > now + _MAX_AHEAD:
            self._held.drop(signal)
        elif time >= self._newest.get(signal, -inf):
            self._newest[signal] = time
            self._held.hold(signal, value, time, until=time + seconds)


def _quality_code(quality: object) -> float | str | None:
    """Return a form in which "GOOD" equals "Good" and "192" equals 192, but true is not 1."""
    code = as_number(quality)
    if code is None and isinstance(quality, str | bool):
        return str(quality).casefold()
    return code


def _parse(payload: bytes) -> object:
    try:
        # As floats, so that an integer of a thousand digits is merely infinite.
        return json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        raise MalformedError("not JSON, or nested too deeply") from None


def _find(document: object, path: str) -> object:
    """Follow a dotted path. Keys may hold dots themselves, and the longest that leads on wins."""
    end = len(path)
    while end > 0:
        found = _child(document, path[:end])
        if found is not _ABSENT and end < len(path):
            found = _find(found, path[end + 1 :])
        if found is not _ABSENT:
            return found
        end = path.rfind(".", 0, end)
    return _ABSENT


def _child(parent: object, key: str) -> object:
    if isinstance(parent, dict):
        return parent.get(key, _ABSENT)
    if isinstance(parent, list) and key.isdecimal() and int(key) < len(parent):
        return parent[int(key)]
    return _ABSENT


def _read_time(value: object, zone: ZoneInfo, now: float) -> float:
    """Return the seconds since 1970 of an ISO 8601 time, or of epoch seconds or milliseconds."""
    seconds = as_number(value)
    if seconds is None:
        seconds = _iso_time(value, zone, now)
    elif not is_plausible_time(seconds):
        seconds /= 1000
    if not is_plausible_time(seconds):
        raise MalformedError("the time is not after 2001 in ISO 8601, seconds or milliseconds")
    return seconds


def _iso_time(value: object, zone: ZoneInfo, now: float) -> float:
    if not isinstance(value, str):
        raise MalformedError("the time is missing")
    try:
        time = datetime.fromisoformat(value.strip())
        first, second = (
            time.replace(tzinfo=time.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1)
        )
    except (ValueError, OverflowError):
        raise MalformedError("the time is not ISO 8601, such as 2025-01-31T08:00:00Z") from None
    if first == second:
        return first
    # The clocks are changing. Only a message that is fresh shows which hour it means.
    nearest = min(first, second, key=lambda seconds: abs(seconds - now))
    if abs(nearest - now) > _NEAR_ARRIVAL:
        raise MalformedError("the time falls in a clock change; send it with its offset")
    return nearest
