"""Point-in-time buffers, which release lab results and expectations once they could be known."""

from collections.abc import Iterator
from math import isfinite

from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.units import conversion
from clearwell.v1.alarms_pb2 import Condition
from clearwell.v1.frame_pb2 import Outlook
from clearwell.v1.inputs_pb2 import Expectation, LabResult


def result_faults(plant: Plant, result: LabResult) -> Iterator[str]:
    """Yield each reason why a result cannot be used, whenever it arrives."""
    analytes = plant.lab.analytes if plant.lab else {}
    if result.analyte not in analytes:
        listed = ", ".join(analytes) or "no analytes"
        yield f"{result.analyte[:80]!r} is not in the plant file's [lab], which lists {listed}"
    if not (result.HasField("value") and isfinite(result.value) and result.value >= 0):
        yield f"{result.analyte} needs a value that is not negative"
    if not (result.HasField("sampled") and result.HasField("reported")):
        yield f"{result.analyte} needs the times of its sample and its report"
    elif result.reported.seconds < result.sampled.seconds:
        yield "the report is dated before the sample"


def outlook_faults(plant: Plant, expectation: Expectation) -> Iterator[str]:
    """Yield each reason why an expectation cannot be used, whenever it arrives."""
    name = expectation.signal
    if name not in plant.signals or name in plant.targets:
        yield f"the plant takes no outlook for {name[:80]!r}"
        return
    signal = plant.signals[name]
    if not (expectation.HasField("value") and isfinite(expectation.value)):
        yield f"an outlook for {name} has no value"
    else:
        value = signal.to_internal(expectation.value)
        if not (isfinite(value) and signal.plausible[0] <= value <= signal.plausible[1]):
            yield f"an outlook for {name} is out of its range"
    if not (expectation.HasField("issued") and expectation.HasField("time")):
        yield f"an outlook for {name} needs the time it is for and the time of its issue"


class LabBuffer:
    """Lab results in mg/L, each held back until the time of its report."""

    checkpointed = ("waiting", "newest", "queried")
    optional = ("queried",)

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        analytes = plant.lab.analytes if plant.lab else {}
        self._to_internal = {name: conversion(a.unit, "mg/L") for name, a in analytes.items()}
        self.waiting: list[LabResult] = []
        self.newest: dict[str, LabResult] = {}
        self.queried: dict[str, tuple[int, str]] = {}  # by analyte: when it was left out, and why

    def add(self, result: LabResult) -> bool:
        """Keep `result`, or return False if it cannot be used."""
        if any(result_faults(self._plant, result)):
            return False
        self.waiting.append(self._converted(result))
        return True

    def query(self, result: LabResult) -> str:
        """Return why a usable result, in the plant file's unit, needs confirming, or ""."""
        return self._query(self._converted(result))

    def release(self, time: int) -> list[LabResult]:
        """Take up the results that were reported by `time`, and return those that are believed."""
        due = [result for result in self.waiting if result.reported.seconds <= time]
        self.waiting = [result for result in self.waiting if result.reported.seconds > time]
        believed = []
        for result in due:
            if query := self._query(result):
                self.queried[result.analyte] = time, query
                continue
            self.queried.pop(result.analyte, None)
            believed.append(result)
            # A slow report of an old sample must not displace a newer sample.
            newest = self.newest.get(result.analyte)
            if newest is None or _recency(result) >= _recency(newest):
                self.newest[result.analyte] = result
        return believed

    def latest(self) -> list[LabResult]:
        """Return the newest sample of each analyte among those released."""
        return [self.newest[name] for name in sorted(self.newest)]

    def drop_unknown(self) -> None:
        """Forget the results of analytes that the plant file no longer has."""
        self.waiting = [result for result in self.waiting if result.analyte in self._to_internal]
        self.newest = {a: result for a, result in self.newest.items() if a in self._to_internal}

    def queries(self, time: int) -> list[Condition]:
        """Return a condition for each analyte whose last result, within a week, was left out."""
        self.queried = {a: query for a, query in self.queried.items() if time - query[0] < 7 * DAY}
        return [
            Condition(name="lab_result_queried", signal=analyte, message=f"{why}; it is not used.")
            for analyte, (_, why) in self.queried.items()
        ]

    def _converted(self, result: LabResult) -> LabResult:
        converted = LabResult()
        converted.CopyFrom(result)
        converted.value = self._to_internal[result.analyte](result.value)
        return converted

    def _query(self, result: LabResult) -> str:
        last = self.newest.get(result.analyte)
        usual = self._plant.lab_query(result.analyte, result.value, last.value if last else None)
        if result.confirmed or usual is None:
            return ""
        return (
            f"{result.analyte} of {result.value:g} mg/L is {result.value / usual:,.0f} times its "
            f"usual {usual:g} mg/L"
        )


def _recency(result: LabResult) -> tuple[int, int]:
    return result.sampled.seconds, result.reported.seconds


class OutlookBuffer:
    """Planned settings and weather forecasts, each held back until the time of its issue."""

    checkpointed = ("entries",)

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        # (step, signal) -> (issued, time) -> value
        self.entries: dict[tuple[int, str], dict[tuple[int, int], float]] = {}

    def add(self, expectation: Expectation) -> bool:
        """Keep `expectation`, or return False if it cannot be used."""
        if any(outlook_faults(self._plant, expectation)):
            return False
        value = self._plant.signals[expectation.signal].to_internal(expectation.value)
        time = expectation.time.seconds
        key = self._plant.clock.index(time), expectation.signal
        self.entries.setdefault(key, {})[expectation.issued.seconds, time] = value
        return True

    def known_at(self, step: int, time: int) -> list[Outlook]:
        """Return what was last expected, by `time`, of each step after `step` up to the horizon."""
        self.entries = {key: entry for key, entry in self.entries.items() if key[0] > step}
        outlook = []
        for key in sorted(k for k in self.entries if k[0] <= step + self._plant.horizon_steps):
            # In order of issue, so that the latest for each time stands.
            by_time = {
                valid_at: value
                for (issued, valid_at), value in sorted(self.entries[key].items())
                if issued <= time
            }
            if by_time:
                mean = sum(by_time.values()) / len(by_time)
                outlook.append(Outlook(signal=key[1], steps_ahead=key[0] - step, value=mean))
        return outlook
