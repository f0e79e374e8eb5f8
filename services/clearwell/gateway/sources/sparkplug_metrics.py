"""Sparkplug B payloads: the values in them, and the commands that the gateway sends."""

from google.protobuf.message import DecodeError

from clearwell.gateway.sources.shape import MalformedError
from clearwell.gateway.sources.values import number, plausible_time
from clearwell.plant.outputs import SparkplugOutput
from clearwell.v1.control_pb2 import Write
from clearwell.v1.sparkplug_pb2 import SparkplugMetric, SparkplugPayload

# By the specification's datatype codes.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED = (5, 6, 7, 8)
_BOOLEAN, _DATE_TIME = 11, 13
_DATATYPES = {"int16": 2, "int32": 3, "uint16": 6, "uint32": 7, "float32": 9, "float64": 10}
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


def command(output: SparkplugOutput, raw: float, write: Write) -> bytes:
    """One message, so that the heartbeat cannot arrive without the value."""
    payload = SparkplugPayload(timestamp=write.issued.ToMilliseconds())
    if output.expires:
        until = write.expires.ToMilliseconds()
        payload.metrics.add(name=output.expires, datatype=_DATE_TIME, long_value=until)
    payload.metrics.append(_metric(output.metric, output.type, raw))
    if output.heartbeat and write.HasField("heartbeat"):
        payload.metrics.append(_metric(output.heartbeat, output.heartbeat_type, write.heartbeat))
    for metric in payload.metrics:
        metric.timestamp = payload.timestamp
    return payload.SerializeToString()


def _metric(name: str, kind: str, raw: float) -> SparkplugMetric:
    metric = SparkplugMetric(name=name, datatype=_DATATYPES[kind])
    if kind == "float32":
        metric.float_value = raw
    elif kind == "float64":
        metric.double_value = raw
    else:
        metric.int_value = int(raw) % 2**32
    return metric
