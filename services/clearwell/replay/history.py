"""A live plant's recorded history, read back as the records that a replay takes."""

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Signal
from clearwell.replay.compare import Versions
from clearwell.runtime.history import History
from clearwell.runtime.history_reader import LAB_LOOK_BACK, NANOSECONDS, QUERY_SPAN, pages
from clearwell.tables.records import Expectation, FileSummary, Floats, Integers, LabResult, Records
from clearwell.v1.calibration_pb2 import Parameters

_OUTLOOK_REACH = 16 * DAY  # past the horizon: a warm start needs these once it is live
_LONGEST_RANGE = 3653 * DAY
_YEAR_2200 = 7_258_118_400  # leaves room to look back and ahead within InfluxDB's times


class NoReadingsError(InputError):
    """The history has no reading of a plant's target in the period that was asked for."""


def read_history(
    history: History, plant: Plant, start: int, end: int, backfill: bool = False
) -> Records:
    """Return the readings after `start` up to and including `end`, and all else known by then.

    With `backfill` they include those that came after their step had closed.
    """
    _check_range(plant, start, end)
    readings, warnings = _readings(history, plant, start, end, backfill)
    if plant.target not in readings:
        missing = f"no readings of {plant.target}" if readings else "no readings"
        raise NoReadingsError(
            f"the database {history.database} has {missing} for the plant {plant.id} "
            f"from {_local(plant, start)} to {_local(plant, end)}"
            + ("" if backfill else "; --backfill takes those that were stored later too")
        )
    times = np.unique(np.concatenate([seconds for seconds, _ in readings.values()]))
    values = np.full((len(times), len(plant.signals)), np.nan)
    for column, name in enumerate(plant.signals):
        if name in readings:
            values[np.searchsorted(times, readings[name][0]), column] = readings[name][1]
        else:
            warnings.append(f"The history has no readings of {name} in this period.")
    lab = _lab_results(history, plant, start, end)
    unsampled = _analytes(plant) - {result.analyte for result in lab}
    warnings += [f"The history has no recent lab result for {name}." for name in sorted(unsampled)]
    return Records(
        times,
        values,
        lab=lab,
        outlook=_outlook(history, plant, start, end),
        files=(FileSummary("history", "online", len(times), int(times[0]), int(times[-1]), ()),),
        warnings=tuple(warnings),
    )


def automatic_steps(history: History, plant: Plant, start: int, end: int) -> set[tuple[str, int]]:
    """Return each actuator and step at which it was in automatic, in (start, end]."""
    found = pages(history, plant.id, "actuator", "actuator", ("mode",), start, end)
    return {
        (name, plant.clock.index(time // NANOSECONDS))
        for name, rows in (found if plant.actuators else ())
        for time, mode in rows
        if mode == "automatic"
    }


def read_versions(history: History, plant: Plant, start: int, end: int) -> Versions:
    """Return the versions that each live forecast issued in (start, end] used."""
    _check_range(plant, start, end)
    fields = "issued", "correction_version", "parameter_version"
    found = pages(
        history, plant.id, "forecast", "signal", fields, start, _horizon_after(plant, end)
    )
    used = [
        (int(issued), int(correction), int(parameters or 0))  # older points have none
        for signal, rows in found
        if signal == plant.target
        for _, issued, correction, parameters in rows
        if start < issued <= end
    ]
    published = _published(history, plant, start, end)
    if lacking := {version for *_, version in used} - {0, *(p.version for p in published)}:
        raise InputError(
            f"the forecasts used parameter version {min(lacking)}, which came into use before "
            f"{_local(plant, start)}; start the period where the live plant did"
        )
    return Versions(
        corrections={issued: version for issued, version, _ in used},
        parameters={issued: version for issued, _, version in used},
        published=published,
    )


def _published(history: History, plant: Plant, start: int, end: int) -> list[Parameters]:
    """Return each message that put calibrated values into use, in order."""
    messages: dict[int, Parameters] = {}
    for name, rows in pages(
        history, plant.id, "parameter", "name", ("version", "value"), start, end
    ):
        for time, version, value in rows:
            message = Parameters(version=int(version), step=plant.clock.index(time // NANOSECONDS))
            messages.setdefault(time, message).values.add(name=name, value=value)
    return [messages[time] for time in sorted(messages)]


def _check_range(plant: Plant, start: int, end: int) -> None:
    if max(abs(start), abs(end)) > _YEAR_2200 or end - start > _LONGEST_RANGE:
        raise InputError("a period of history must be ten years at most, between 1740 and 2200")
    if start >= end:
        raise InputError(
            f"the period from {_local(plant, start)} to {_local(plant, end)} is empty; "
            "its end must come after its start"
        )


def _readings(
    history: History, plant: Plant, start: int, end: int, backfill: bool
) -> tuple[dict[str, tuple[Integers, Floats]], list[str]]:
    """Return each signal's seconds and values, and a warning for each that had to be averaged."""
    parts: dict[str, list[tuple[Integers, Floats]]] = {}
    for measurement in ("reading", "late_reading") if backfill else ("reading",):
        for name, rows in pages(history, plant.id, measurement, "signal", ("value",), start, end):
            if name in plant.signals:
                stamps = np.array([time for time, _ in rows], np.int64)
                parts.setdefault(name, []).append((stamps, np.array([v for _, v in rows], float)))
    readings, warnings = {}, []
    for name, pieces in parts.items():
        stamps, values = (np.concatenate(column) for column in zip(*pieces, strict=True))
        # In order of time. Of one that came in time and again late, the first counts.
        stamps, firsts = np.unique(stamps, return_index=True)
        # The gateway's own arithmetic, so that both agree about a time at a step's very edge.
        seconds = np.ceil(stamps // NANOSECONDS + stamps % NANOSECONDS / 1e9)
        times, values = seconds.astype(np.int64), values[firsts]
        inside = times > start
        times, values = times[inside], values[inside]
        if _separate_shared_seconds(plant, plant.signals[name], times, values, start, end):
            warnings.append(f"Steps with over one reading of {name} a second were read as a mean.")
        if (kept := ~np.isnan(values)).any():
            readings[name] = times[kept], values[kept]
    return readings, warnings


def _separate_shared_seconds(
    plant: Plant, signal: Signal, times: Integers, values: Floats, start: int, end: int
) -> bool:
    """Move readings that share a second to free seconds of their step, in place and in order.

    Records hold one value a second, and a frame depends only on a step's values and their order.
    A step with more readings than seconds keeps one value and NaNs. Return whether any did.
    """
    averaged = False
    shared = np.unique(times[1:][np.diff(times) == 0])
    for step in sorted({plant.clock.index(time) for time in shared.tolist()}):
        after, until = max(plant.clock.end(step - 1), start), min(plant.clock.end(step), end)
        low, high = np.searchsorted(times, [after, until], side="right")
        if high - low > until - after:
            mean = _equivalent_reading(signal, values[low:high].tolist())
            values[low:high] = np.nan
            values[high - 1] = mean
            averaged = True
        else:
            order = np.arange(high - low)
            earliest = np.maximum.accumulate(times[low:high] - order)
            times[low:high] = np.minimum(earliest, until - order[-1]) + order
    return averaged


def _equivalent_reading(signal: Signal, values: list[float]) -> float:
    """Return the one reading of which the gateway makes what it made of all these."""
    values = [value for value in values if value or not signal.zero_is_missing] or values
    low, high = signal.plausible
    possible = [value for value in values if low <= signal.to_internal(value) <= high]
    return sum(possible) / len(possible) if possible else values[-1]


def _lab_results(history: History, plant: Plant, start: int, end: int) -> tuple[LabResult, ...]:
    """Return the results that stood at `start`, and those reported from then to `end`."""
    analytes = _analytes(plant)
    fields = "sampled", "reported", "value", "below_detection", "confirmed"
    in_force: dict[str, LabResult] = {}
    new_results = []
    # Newest samples first: once every analyte has a result that stood, no older one can matter.
    for until in range(end + 1, start - LAB_LOOK_BACK, -QUERY_SPAN):
        if until <= start and in_force.keys() == analytes:
            break
        found = [
            LabResult(int(sampled), int(reported), analyte, float(value), below, bool(confirmed))
            for analyte, rows in pages(
                history, plant.id, "lab", "analyte", fields, until - QUERY_SPAN, until
            )
            for _, sampled, reported, value, below, confirmed in rows
            if analyte in analytes and value is not None and value >= 0 and reported <= end
        ]
        for result in sorted(found, key=lambda r: (r.sampled, r.reported), reverse=True):
            if result.reported > start:
                new_results.append(result)
            else:
                in_force.setdefault(result.analyte, result)
    return tuple(
        sorted([*in_force.values(), *new_results], key=lambda r: (r.reported, r.sampled, r.analyte))
    )


def _outlook(history: History, plant: Plant, start: int, end: int) -> tuple[Expectation, ...]:
    until = _horizon_after(plant, end) + _OUTLOOK_REACH
    found = pages(
        history, plant.id, "outlook", "signal", ("issued", "valid", "value"), start, until
    )
    return tuple(
        sorted(
            Expectation(int(issued), int(valid), signal, float(value))
            for signal, rows in found
            for _, issued, valid, value in rows
            if signal in plant.signals and value is not None and issued <= end and valid > start
        )
    )


def _analytes(plant: Plant) -> set[str]:
    return set(plant.lab.analytes if plant.lab else ())


def _horizon_after(plant: Plant, time: int) -> int:
    return plant.clock.end(plant.clock.index(time) + plant.horizon_steps)


def _local(plant: Plant, time: int) -> str:
    return plant.clock.local(time).isoformat()
