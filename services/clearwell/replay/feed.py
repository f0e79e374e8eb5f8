"""A plant's records as the messages that the live gateway would have received."""

from collections.abc import Iterator
from math import isnan

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.plant.plant import Plant
from clearwell.tables.records import Expectation, LabResult, Records
from clearwell.v1 import inputs_pb2
from clearwell.v1.inputs_pb2 import Readings, Tick


def steps_of(plant: Plant, records: Records) -> range:
    """Return the steps from the first reading to the last."""
    first, last = (plant.clock.index(int(time)) for time in records.times[[0, -1]])
    return range(first, last + 1)


def lab_message(result: LabResult) -> inputs_pb2.LabResult:
    """Return a lab table's result as the gateway would receive it."""
    return inputs_pb2.LabResult(
        analyte=result.analyte,
        sampled=Timestamp(seconds=result.sampled),
        reported=Timestamp(seconds=result.reported),
        value=result.value,
        below_detection=result.below_detection,
        confirmed=result.confirmed,
    )


def expectation_message(expected: Expectation) -> inputs_pb2.Expectation:
    """Return an outlook table's entry as the gateway would receive it."""
    return inputs_pb2.Expectation(
        signal=expected.signal,
        issued=Timestamp(seconds=expected.issued),
        time=Timestamp(seconds=expected.time),
        value=expected.value,
    )


def feed(plant: Plant, records: Records) -> Iterator[tuple[Readings, Tick]]:
    """Yield, for each step, what became known during it and the tick that ends it."""
    names = list(plant.signals)
    row = next_lab = next_outlook = 0
    for step in steps_of(plant, records):
        end = plant.clock.end(step)
        readings = Readings(plant=plant.id)
        last_row = int(np.searchsorted(records.times, end, side="right"))
        times, rows = records.times[row:last_row].tolist(), records.values[row:last_row].tolist()
        for time, values in zip(times, rows, strict=True):
            timestamp = Timestamp(seconds=time)
            for name, value in zip(names, values, strict=True):
                if not isnan(value):
                    readings.readings.add(signal=name, time=timestamp, value=value)
        row = last_row
        while next_lab < len(records.lab) and (lab := records.lab[next_lab]).reported <= end:
            readings.lab_results.append(lab_message(lab))
            next_lab += 1
        while next_outlook < len(records.outlook) and records.outlook[next_outlook].issued <= end:
            readings.expectations.append(expectation_message(records.outlook[next_outlook]))
            next_outlook += 1
        yield readings, Tick(plant=plant.id, time=Timestamp(seconds=end))
