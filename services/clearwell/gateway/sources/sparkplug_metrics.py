"""Sparkplug B payloads: the values in them, and the one command that the gateway sends."""

from google.protobuf.message import DecodeError

from clearwell.gateway.sources.shape import MalformedError
from clearwell.gateway.sources.values import number, plausible_time
from clearwell.v1.sparkplug_pb2 import SparkplugMetric, SparkplugPayload

# By the specification's datatype codes.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED = (5, 6, 7, 8)
_BOOLEAN = 11
_GOOD = 192  # the other qualities are 0, bad, and 500, stale


def decode(payload: bytes) -> SparkplugPayload:
    try:
        return SparkplugPayload.FromString(payload)
    except DecodeError:
        raise MalformedError("not a Sparkplug B payload") from None


def value_of(metric: SparkplugMetric, datatype: int) -> float | None:
    """Return the metric's number, if it has one."""
    field = metric.WhichOneof("value")
    if metric.is_null or field is None:
        return None
    value = getattr(metric, field)
    # Publishers disagree on which of the two integer fields some datatypes go in.
    if field not in ("int_value", "long_value") or datatype in _UNSIGNED:
        return number(value)
    if datatype not in _SIGNED_BITS:
        return None
    # They also disagree on whether a short negative number is extended to fill the field.
    half = 1 << (_SIGNED_BITS[datatype] - 1)
    return float((value + half) % (2 * half) - half)


def is_good(metric: SparkplugMetric) -> bool:
    """A metric that does not state its quality is good."""
    properties = zip(metric.properties.keys, metric.properties.values, strict=False)
    return all((p.int_value or p.long_value) == _GOOD for key, p in properties if key == "Quality")


def time_of(part: SparkplugMetric | SparkplugPayload) -> float | None:
    seconds = part.timestamp / 1000
    return seconds if plausible_time(seconds) else None


def session_of(payload: SparkplugPayload) -> int | None:
    """Return the number that ties a node's death to its birth."""
    return next((m.long_value or m.int_value for m in payload.metrics if m.name == "bdSeq"), None)


def rebirth_request(now: float) -> bytes:
    time = round(now * 1000)
    metric = SparkplugMetric(
        name="Node Control/Rebirth", timestamp=time, datatype=_BOOLEAN, boolean_value=True
    )
    return SparkplugPayload(timestamp=time, metrics=[metric]).SerializeToString()
