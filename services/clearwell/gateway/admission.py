"""Admission of readings, lab results and expectations to the live gateway.

The rules on times need the wall clock, which no service has. Those of `as_of` are applied here as
well, to give the sender a reason: the service drops such items silently, as it must in a replay.
"""

from collections.abc import Iterator

from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.gateway.as_of import outlook_faults, result_faults
from clearwell.plant.plant import Plant
from clearwell.v1.inputs_pb2 import Expectation, LabResult, Reading, Readings

_CLOCK_SKEW_SECONDS = 300  # that a sender's clock may run fast
_MAX_OUTLOOK_SECONDS = 40 * 86400
_EARLIEST = 946_684_800  # the year 2000; a device that has lost its clock starts before that


def admit(plant: Plant, batch: Readings, now: float) -> tuple[Readings, list[str]]:
    """Return the part of `batch` that may go in, and why each other item may not."""
    admitted, reasons = Readings(plant=plant.id), []

    def passes(faults: Iterator[str]) -> bool:
        if fault := next(faults, None):
            reasons.append(fault)
        return not fault

    signals, latest = plant.signals, now + _CLOCK_SKEW_SECONDS
    if all(
        reading.signal in signals
        and _EARLIEST <= (time := reading.time).seconds <= latest
        and 0 <= time.nanos < 10**9
        for reading in batch.readings
    ):  # as nearly always, and several times faster than asking for each one's faults
        admitted.readings.MergeFrom(batch.readings)
    else:
        admitted.readings.extend(r for r in batch.readings if passes(_of_reading(plant, r, now)))
    admitted.lab_results.extend(r for r in batch.lab_results if passes(_of_result(plant, r, now)))
    admitted.expectations.extend(
        e for e in batch.expectations if passes(_of_outlook(plant, e, now))
    )
    return admitted, reasons


def count_items(batch: Readings) -> int:
    """Return how many readings, lab results and expectations a batch has."""
    return len(batch.readings) + len(batch.lab_results) + len(batch.expectations)


def _of_reading(plant: Plant, reading: Reading, now: float) -> Iterator[str]:
    if reading.signal not in plant.signals:
        yield f"the plant has no signal {reading.signal[:80]!r}"
    yield from _time_faults(f"a reading of {reading.signal}", reading.time, now)


def _of_result(plant: Plant, result: LabResult, now: float) -> Iterator[str]:
    yield from result_faults(plant, result)
    yield from _time_faults("the sample", result.sampled, now)
    yield from _time_faults("the report", result.reported, now)


def _of_outlook(plant: Plant, expectation: Expectation, now: float) -> Iterator[str]:
    yield from outlook_faults(plant, expectation)
    yield from _time_faults("an outlook's issue", expectation.issued, now)
    yield from _time_faults("an outlook", expectation.time, now + _MAX_OUTLOOK_SECONDS)


def _time_faults(what: str, time: Timestamp, now: float) -> Iterator[str]:
    if time.seconds < _EARLIEST or not 0 <= time.nanos < 10**9:
        yield f"{what} has no time, or one before the year 2000"
    if time.seconds > now + _CLOCK_SKEW_SECONDS:
        yield f"{what} is dated in the future; check the sender's clock and time zone"
