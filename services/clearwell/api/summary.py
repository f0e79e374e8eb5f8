"""A plant's entry in GetStatus: what is wrong, and what has not been checked."""

from collections.abc import Iterator, Sequence

from clearwell.api.replicas import ReplicaRegistry
from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.safety.alarms import needs_attention
from clearwell.v1 import frame_pb2
from clearwell.v1.alarms_pb2 import Alarm, Severity
from clearwell.v1.api_pb2 import PlantSummary
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.status_pb2 import PlantStatus
from clearwell.wording import count

_SEVERITIES = {n: name.removeprefix("SEVERITY_").lower() for name, n in Severity.items()}
_NO_READING = (frame_pb2.QUALITY_MISSING, frame_pb2.QUALITY_STALE)


def summarise(
    plant: Plant, registry: ReplicaRegistry, forecast: Forecast | None, now: float
) -> PlantSummary:
    """Return how a plant stands, from the heartbeats. `now` is in monotonic seconds."""
    summary = registry.plant(plant.id, now)
    summary.name, summary.time_zone = plant.title, plant.time_zone
    summary.notes.extend(plant.blind_spots())
    if signal := plant.signals.get(plant.target):
        summary.unit = signal.internal_unit
    if (gateway := registry.holder("gateway", plant.id, now)) is None:
        summary.unchecked.append("its measurement and alarms are not known")
    else:
        _add_gateway_status(summary, gateway)
    if forecast is None:
        summary.unchecked.append("no forecast yet")
    else:
        summary.forecast.CopyFrom(forecast)
        summary.forecast.ClearField("members")
        summary.forecast.ClearField("inputs")
        summary.forecast.ClearField("paths")  # or a fleet's status would outgrow a message
        if not forecast.HasField("value"):
            summary.unchecked.append("the forecast has no value")
    return summary


def _add_gateway_status(summary: PlantSummary, gateway: PlantStatus) -> None:
    now = wall.now()
    if gateway.HasField("measurement"):
        summary.measurement.CopyFrom(gateway.measurement)
    summary.alarms.extend(gateway.alarms)
    summary.more_alarms = gateway.more_alarms
    urgent = [alarm for alarm in gateway.alarms if needs_attention(alarm, now)]
    lines = list(_alarm_lines(urgent))
    summary.unchecked.extend(_unchecked_measurement(gateway))
    summary.unchecked.extend(f"{name} is in its on-delay" for name in gateway.pending_alarms)
    shelved = (alarm.name for alarm in gateway.alarms if alarm.shelved_until.seconds > now)
    summary.unchecked.extend(f"{name} is shelved" for name in dict.fromkeys(shelved))
    if gateway.more_alarms:
        # Those that need attention come first, so after a shelved one all are shelved.
        if len(urgent) == len(gateway.alarms):
            lines.append(count(gateway.more_alarms, "more alarm"))
        else:
            summary.unchecked.append(count(gateway.more_alarms, "more shelved alarm"))
    summary.problems[:0] = lines


def _alarm_lines(alarms: Sequence[Alarm]) -> Iterator[str]:
    for alarm in alarms:
        message = alarm.message.removesuffix(".")
        if alarm.name == "automatic_tripped" and len(alarms) > 1:  # the others give the faults
            message = f"{alarm.signal} has tripped, and clearwell mode says why"
        states = [_SEVERITIES.get(alarm.severity, "unknown")]
        if alarm.HasField("cleared"):
            states.append("cleared but not acknowledged")
        elif alarm.acknowledged:
            states.append("acknowledged")
        yield f"{alarm.name} ({', '.join(states)}): {message}"


def _unchecked_measurement(gateway: PlantStatus) -> Iterator[str]:
    measurement = gateway.measurement
    if not gateway.HasField("measurement"):
        yield "no step yet"
    elif measurement.overdue:
        yield "the next step is overdue"
    elif measurement.quality in _NO_READING:
        yield "no reading in the last step"
    elif measurement.quality != frame_pb2.QUALITY_GOOD:
        yield "the last reading is not trusted"
    elif measurement.stopped:
        yield "the plant counts as stopped, so the analyser is not checked"
